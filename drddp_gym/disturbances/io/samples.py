"""Read and write datasets: ``.npy``, ``.npz`` and text tables."""

import io
import math
import os
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array, InputError
from drddp_gym.disturbances.io.sample_tables import FORMAT, read_samples
from drddp_gym.disturbances.io.tables.table import opened
from drddp_gym.storage import check_format, check_size, write_atomically

MAX_ARRAY_BYTES = 1_000_000_000
MAX_TABLE_BYTES = 100_000_000
_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_SUFFIXES = [".npy", ".npz", *_DELIMITERS]
_OTHER_SUFFIXES = (".xlsx", ".xls", ".ods", ".mat", ".json", ".pkl", ".pickle", ".parquet", ".h5")


def load_samples(
    path: str | os.PathLike[str],
    *,
    decimal: str | None = None,
    columns: Any = None,
    missing: Any = None,
) -> Array:
    """Read a dataset, as (T, N, nw) or (N, nw).

    A table has one row per sample and one column per component; clocks, counters and text are
    left out. With a ``step`` column it gives (T, N, nw), in step order and with each step's rows
    in file order. An ``.npz`` holds one array, or several of which one is named ``samples``.
    Nothing is unpickled.

    Args:
        path: a ``.npy`` or ``.npz`` file, or a text table with any suffix.
        decimal: ``"."`` or ``","``, for a table whose numbers can be read either way.
        columns: the components to read: names, or positions from 0.
        missing: gap codes to refuse besides the usual ones, such as −9999. ``[]`` allows all.
    """
    path = Path(path)
    if is_table(path):
        with opened(path, MAX_TABLE_BYTES, decimal) as table:
            return read_samples(table, columns, decimal, missing).values
    for name, value in {"decimal": decimal, "missing": missing}.items():
        if value is not None:
            raise InputError(f"{name} applies to tables only, not to {path}.")
    check_size(path, MAX_ARRAY_BYTES)
    try:
        if path.suffix.lower() == ".npz":
            samples = _read_archive(path)
        else:
            with path.open("rb") as file:
                samples = _read_array(file, path)
    except InputError:
        raise
    except Exception as error:  # NumPy, zipfile and zlib each have their own ways to fail
        raise InputError(f"{path} is not a whole {path.suffix} file: {error}") from error
    samples = _checked(str(path), samples)
    if columns is None:
        return samples
    positions = [
        checks.integer("each of an array's columns", i, 0) for i in np.ravel(columns).tolist()
    ]
    if not positions or max(positions) >= samples.shape[-1]:
        raise InputError(f"columns must be positions below {samples.shape[-1]}, not {columns!r}.")
    return samples.take(positions, axis=-1)


def is_table(path: Path) -> bool:
    if path.suffix.lower() in _OTHER_SUFFIXES:
        raise InputError(
            f"{path} cannot be read. Accepted: .npy, .npz, or a text table such as CSV."
        )
    return path.suffix.lower() not in (".npy", ".npz")


def save_samples(path: str | os.PathLike[str], samples: Any) -> None:
    """Write (T, N, nw) or (N, nw) so that :func:`load_samples` reads it back bit for bit."""
    path, samples = Path(path), _checked("samples", samples)
    suffix = path.suffix.lower()
    checks.known("dataset file type", suffix, _SUFFIXES)
    buffer = io.BytesIO()
    if suffix == ".npy":
        np.save(buffer, samples)
    elif suffix == ".npz":
        np.savez(buffer, samples=samples, format=FORMAT)
    else:
        buffer.write(_as_table(samples, _DELIMITERS[suffix]).encode())
    limit = MAX_TABLE_BYTES if suffix in _DELIMITERS else MAX_ARRAY_BYTES
    if buffer.tell() > limit:
        raise InputError(
            f"{path} would be {buffer.tell() / 1e6:,.0f} MB, too large to read back: the limit is "
            f"{MAX_TABLE_BYTES // 10**6} MB for a table and {MAX_ARRAY_BYTES // 10**6} MB for .npy."
        )
    write_atomically(path, buffer.getvalue())


def _checked(name: str, samples: Any) -> Array:
    return checks.array(name, samples, ("T", "N", "nw"), ("N", "nw"))


def _as_table(samples: Array, delimiter: str) -> str:
    header = [f"w{i}" for i in range(samples.shape[-1])]
    rows = [list(map(repr, row)) for row in samples.reshape(-1, len(header)).tolist()]
    if samples.ndim == 3:
        header.insert(0, "step")
        for index, row in enumerate(rows):
            row.insert(0, str(index // samples.shape[1]))
    lines = [f"# drddp-gym samples format {FORMAT}", *map(delimiter.join, [header, *rows])]
    return "\n".join(lines) + "\n"


def _read_archive(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy").lower(): name for name in archive.namelist()}
        if "format" in members:
            with archive.open(members.pop("format")) as file:
                check_format(path, _read_array(file, path).item(), FORMAT)
        if "samples" not in members and len(members) != 1:
            raise InputError(
                f"{path} must hold one array, or one named 'samples'; it holds {list(members)}."
            )
        with archive.open(members.get("samples") or next(iter(members.values()))) as file:
            return _read_array(file, path)


def _read_array(file: IO[bytes], path: Path) -> Any:
    """Read one array, after its header has shown that it is numeric and not too large."""
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.kind not in "fiu":
        raise InputError(
            f"{path} holds {dtype} rather than real numbers, and nothing is unpickled. "
            "Save it again with np.save(path, np.asarray(samples, dtype=float))."
        )
    if (size := 8 * math.prod(shape)) > MAX_ARRAY_BYTES:
        raise InputError(
            f"{path} holds an array of shape {shape}, {size / 1e6:,.0f} MB; the limit is "
            f"{MAX_ARRAY_BYTES // 10**6} MB."
        )
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
