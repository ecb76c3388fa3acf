"""Care with files, shared by everything that reads or writes one."""

import codecs
import os
import tomllib
import uuid
from pathlib import Path
from typing import Any

from drddp_gym.checks import InputError

MAX_TOML_BYTES = 1_000_000

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_size(path: Path, limit: int) -> None:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if (size := path.stat().st_size) > limit:
        raise InputError(f"{path} is {size / 1e6:,.1f} MB; the limit is {limit / 1e6:,.0f} MB.")


def check_format(path: Path | str, found: Any, newest: int) -> None:
    if isinstance(found, bool) or found not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {found!r}, and this release reads up to {newest}. "
            "If a later release wrote it, upgrade drddp-gym."
        )


def read_text(path: Path, limit: int, *, guess_code_page: bool = False) -> str:
    """The text of a file in any Unicode encoding, with ``\\n`` line ends.

    Code pages cannot be told apart. ``guess_code_page`` is for callers that keep only the ASCII
    part of the text, on which all of them agree.
    """
    check_size(path, limit)
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data:  # UTF-16 without its mark
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not guess_code_page or encoding != "utf-8-sig":
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: this is not Unicode text. Save the file as UTF-8."
            ) from None
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, MAX_TOML_BYTES))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace ``path`` whole, or leave it as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def differences(stored: Any, wanted: Any, name: str = "") -> str:
    """Where two JSON values differ, in words; empty if they do not."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        found = (differences(stored.get(key), wanted.get(key), key) for key in {**stored, **wanted})
        return "; ".join(filter(None, found))
    return "" if stored == wanted else f"{name} was {stored!r}, now {wanted!r}"
