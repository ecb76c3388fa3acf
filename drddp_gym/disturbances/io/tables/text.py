"""From a file to text that can be split into lines and cells."""

import re
from pathlib import Path

from drddp_gym.checks import InputError
from drddp_gym.disturbances.io.tables.prefixes import separate_stamps
from drddp_gym.storage import read_utf8

_SEARCHED_BYTES = 200_000
_BINARY: tuple[bytes, ...] = (
    b"PK\x03\x04",
    b"\x1f\x8b",
    b"\xd0\xcf\x11\xe0",
    b"\x89HDF",
    b"\x93NUMPY",
    b"ULog\x01",
)
_BINARY += (b"PAR1", b"CDF\x01", b"MATLAB 5", b"#ROSBAG", b"TDSm", b'"TOB', b"%PDF", b"\x89PNG")
_BROKEN_CELL = re.compile(rb'"(?<![^,;\t\n]")[^"\n,;\t][^"\n]*(\n[^"\n]*){1,5}"(?![^,;\t\n])')
_LOOKALIKES = {"−": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}


def table_text(path: Path, limit: int) -> bytes:
    """The file as UTF-8, with plain line ends, spaces and minus signs."""
    with path.open("rb") as file:
        if file.read(8).startswith(_BINARY):
            raise InputError("this is not a text table. Unpack it, or export it as CSV.")
    data = read_utf8(path, limit)
    if not data.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            data = data.replace(lookalike.encode(), plain.encode())
    if _BROKEN_CELL.search(data, 0, _SEARCHED_BYTES):  # a spreadsheet's cell of two lines
        data = _BROKEN_CELL.sub(lambda cell: cell[0].replace(b"\n", b" "), data)
    # Serial instruments frame their lines, and a power cut leaves zeros.
    if any(mark in data for mark in (b"\0", b"\2", b"\3")):
        data = data.translate(None, b"\0\2\3")
    return separate_stamps(data)
