"""Import a user's environment or agent from a module or a ``.py`` file."""

import hashlib
import importlib
import importlib.util
import inspect
import re
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from drddp_gym.checks import InputError

_sources: dict[Path, bytes] = {}


def split_reference(reference: str) -> tuple[str, str]:
    """``"source:Name"`` as (source, Name); the name is empty if there is none."""
    match = re.fullmatch(r"(.{2,}):([^:\\]+)", reference)  # one letter would be a Windows drive
    return (match[1], match[2]) if match else (reference, "")


def accepted_keywords(function: Callable[..., Any], skip: int = 0) -> list[str] | None:
    """The keywords of ``function`` after its first ``skip``, or ``None`` if it takes any."""
    arguments = list(inspect.signature(function).parameters.values())[skip:]
    takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments)
    return None if takes_any else [argument.name for argument in arguments]


def is_file(source: str) -> bool:
    return source.lower().endswith(".py")


def import_user_module(source: str) -> ModuleType:
    """Import ``source`` once. As under ``python -m``, modules beside the user are found."""
    if is_file(source) and not Path(source).is_file():
        raise InputError(f"There is no file {source}.")
    folder = Path(source).resolve().parent if is_file(source) else Path.cwd()
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    try:
        return _import_file(Path(source)) if is_file(source) else importlib.import_module(source)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.name == "<module>"]
        place = f" (line {lines[0]})" if lines else ""
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"Cannot import {source}{place}: {kind}{error}") from error


def _import_file(path: Path) -> ModuleType:
    path = path.resolve()
    name = path.stem
    if not _imports_from(name, path):  # the name belongs to another module
        name = f"user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    # A cluster's workers outlive edits to the file.
    source = path.read_bytes()
    if name in sys.modules and _sources.setdefault(path, source) == source:
        return sys.modules[name]
    _sources[path] = source
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _imports_from(name: str, path: Path) -> bool:
    spec = importlib.util.find_spec(name) if name.isidentifier() else None
    return spec is not None and spec.origin is not None and Path(spec.origin).resolve() == path


def plain_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    line: str | None = None,
) -> str:
    """A ``warnings.formatwarning`` that gives the place only if it is not in this package."""
    ours = Path(filename).is_relative_to(Path(__file__).parent)
    return f"Warning: {message}\n" if ours else f"Warning: {message} ({filename}, line {lineno})\n"
