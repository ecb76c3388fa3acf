"""Care with files, shared by everything that reads or writes one."""

import codecs
import io
import math
import os
import tomllib
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import InputError

SETTINGS_FORMAT = 1  # of scenario, agent, training and study files
MAX_TOML_BYTES = 1_000_000
MAX_MEMBERS = 10_000  # of an archive
_NPY_HEADER_BYTES = 10_240  # NumPy refuses a longer one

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


def check_archive(path: Path, limit: int, content: IO[bytes] | None = None) -> None:
    """Refuse a ``.zip`` or ``.npz`` that unpacks to more than ``limit`` bytes, before it does.

    ``content`` is an archive inside ``path``, to check in its place. What is no archive passes, so
    that the caller can say what it expected.
    """
    if content is None:
        check_size(path, limit)
    try:
        with zipfile.ZipFile(content or path) as archive:
            members = archive.infolist()
            if len(members) > MAX_MEMBERS:
                raise InputError(
                    f"{path} has {len(members):,} parts; the limit is {MAX_MEMBERS:,}."
                )
            size = sum(_unpacked_size(path, archive, member) for member in members)
    except zipfile.BadZipFile:
        return
    if size > limit:
        raise InputError(
            f"{path} unpacks to {size / 1e6:,.0f} MB; the limit is {limit / 1e6:,.0f} MB."
        )
    checks.memory(f"Unpacking {path}", size)


def _unpacked_size(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """NumPy allocates what an array's header claims, which may be more than the member holds."""
    if (
        member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        or member.flag_bits & 1
    ):
        # Python unpacks the other methods with no bound, whatever size the archive states.
        raise InputError(f"{path} is encrypted, or compressed by another method than deflate.")
    try:
        with archive.open(member) as file:
            header = io.BytesIO(file.read(_NPY_HEADER_BYTES))
        old = np.lib.format.read_magic(header) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(header)
    except (ValueError, EOFError, zlib.error):  # not an array; or damaged, as reading it will show
        return member.file_size
    return max(member.file_size, math.prod(shape) * max(dtype.itemsize, 1))


def check_format(path: Path | str, found: Any, newest: int) -> None:
    if type(found) is not int:
        raise InputError(f"{path}: format must be a whole number, not {found!r}.")
    if not 1 <= found <= newest:
        raise InputError(
            f"{path} has format version {found!r}, and this release reads up to {newest}. "
            "If a later release wrote it, upgrade drddp-gym."
        )


def read_text(path: Path, limit: int) -> str:
    """The text of a file in any Unicode encoding or code page, with ``\\n`` line ends.

    Code pages cannot be told apart, but they agree on ASCII. Their other characters become U+FFFD,
    which the caller must refuse wherever it would matter.
    """
    return read_utf8(path, limit).decode()


def read_utf8(path: Path, limit: int) -> bytes:
    """``read_text`` as UTF-8, which for a large file of plain ASCII costs no conversion."""
    check_size(path, limit)
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    even, odd = data[:256:2].count(0), data[1:256:2].count(0)
    if encoding == "utf-8-sig" and 8 * abs(even - odd) > len(data[:256]):  # UTF-16 with no mark
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding != "utf-8-sig" or not data.isascii():
        data = data.decode(encoding, errors="replace").lstrip("\ufeff").encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.rstrip(b"\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if "\ufffd" in repr(table):  # in a comment it does no harm
        rows = enumerate(text.split("\n"), 1)
        line = next((n for n, row in rows if "\ufffd" in row and row.lstrip()[0] != "#"), 1)
        raise InputError(f"{path}, line {line}: this is not Unicode text. Save the file as UTF-8.")
    return table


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
