"""From a file to plain text with one row to a line, and the delimiter between its cells."""

import re
from pathlib import Path

from drddp_gym.checks import InputError
from drddp_gym.disturbances.io.names import COMMENT, NUMBER
from drddp_gym.disturbances.io.timestamps import has_time, match_stamp
from drddp_gym.storage import read_utf8

_BINARY = re.compile(
    rb"PK\x03\x04|\x1f\x8b|\xd0\xcf\x11\xe0|\x89(HDF|PNG)|\x93NUMPY|ULog\x01|PAR1|CDF\x01|MATLAB 5"
    rb'|#ROSBAG|TDSm|"TOB|%PDF'
)
_LOOKALIKES = {"−": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
# RFC 4180: a quoted cell may hold line breaks, and doubled quotes.
_MULTILINE_CELL = re.compile(
    rb'"(?:(?<![^,;\t|\n]")|(?<=[,;] "))(?:[^"\n]|"")*+\n(?:[^"]|"")*+"(?![^,;\t|\n])'
)
_UNQUOTED = bytes(set(range(256)) - set(b'"\n'))
_ROW_IN_CELL = re.compile(rb"\n(?:[-+]?\d|[^\n]*\d[,;\t|][-+]?\d)")
_SPACED_COMMAS = re.compile(r"[-+\d:./e]+(,[-+\de]+)?( +[-+\d:./e]+(,[-+\de]+)?)+", re.IGNORECASE)
_SEARCHED_BYTES, _MOST_WORDS = 50_000, 7
_BRACKETED = r"\[ *([^\]\n\"]+)\]"
_GAP = r"( +-> +| *[,;|]| +|\t)"  # the arrow is Arduino's
_LISTED = re.compile(r"[-+\d.e]+([,;]) ?[-+\d.e]+(\1.*)?", re.IGNORECASE)


def table_text(path: Path, limit: int) -> bytes:
    """The file as UTF-8, with plain line ends, spaces and minus signs."""
    with path.open("rb") as file:
        if _BINARY.match(file.read(8)):
            raise InputError("this is not a text table. Unpack it, or export it as CSV.")
    data = read_utf8(path, limit)
    if not data.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            data = data.replace(lookalike.encode(), plain.encode())
    # Serial instruments frame their lines, and a power cut leaves zeros.
    if any(mark in data for mark in b"\0\2\3"):
        data = data.translate(None, b"\0\2\3")
    if b'"' in data and b'"' in data.translate(None, _UNQUOTED).replace(b'""', b""):  # left open
        data = _MULTILINE_CELL.sub(_on_one_line, data)
    return _separate_stamps(data)


def _on_one_line(cell: re.Match[bytes]) -> bytes:
    """Two ditto marks with a row between them, or two quotes with many, enclose no cell."""
    dittos = cell[0][1] in b",;\t|\n" and cell[0][-2] in b",;\t|\n"
    stray = len(_ROW_IN_CELL.findall(cell[0])) > (0 if dittos else 5)
    return cell[0] if stray else cell[0].replace(b"\n", b" ")


def find_delimiter(lines: list[str], decimal: str | None) -> str:
    plain = [line for line in lines if not re.search(r"[a-df-z]", line, re.IGNORECASE)]
    later = [line for line in lines[len(lines) // 2 :] if re.search(r"\d", line)]
    data = plain if plain and 3 * len(plain) >= len(later) else later or lines
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in data[-200:]]

    def most(pattern: str | re.Pattern[str]) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in unquoted) > len(unquoted)

    candidates = ";\t|" if decimal == "," else ";\t|,"
    delimiter = next((mark for mark in candidates if most(re.escape(mark))), "")
    title = lines[len(lines) - len(data) - 1] if len(data) < len(lines) else ""
    if delimiter == "," and ";" in title and "," not in title:
        return ";"
    if delimiter == "," and "," not in title and all(map(_SPACED_COMMAS.fullmatch, unquoted)):
        return " " if most(r",\d+ +[-+]?\d+,") and not most(r"\.\d") else ","
    if delimiter == "\t" and most(r"(^|\s)[-+]?[\d.]+ +[-+]?[\d.]+(\s|$)"):
        return " "
    if not delimiter and most(r"\d +[-+.\d]"):
        return " "
    # One column, or a second that is empty throughout.
    return delimiter or next((mark for mark in candidates if mark in title), ";")


def _separate_stamps(data: bytes) -> bytes:
    """Make one cell of the stamp that a terminal or a script puts before each line.

    Otherwise ``Tue Mar 5 10:00:00 2024 1.5`` would give its day and year as readings, and
    ``[10:00:00] 1.5,2.5`` would lose its first reading to a column of text.
    """
    head = data[:_SEARCHED_BYTES].decode(errors="replace").splitlines()
    lines = [line for line in head[len(head) // 2 : -1][-20:] if not COMMENT.match(line)]
    if not (found := _stamp_pattern(lines)):
        return data
    pattern, matches = found
    stamp, gap, rest = matches[0][1], matches[0][2], matches[0].string[matches[0].end() :]
    if gap[-1] in ",;|":
        return data
    listed = [m for m in (_LISTED.fullmatch(m.string[m.end() :].strip()) for m in matches) if m]
    # With no point anywhere, the comma of 1,5 may be a decimal one.
    if 2 * len(listed) > len(lines) and any("." in m[0] or m[2] or ">" in gap for m in listed):
        delimiter = listed[0][1]
    elif ">" not in gap and all(map(match_stamp, stamp.split())):
        return data  # a date and a time are read as two columns
    elif ">" in gap or matches[0][0][0] == "[" or re.search("(?i)[a-z]{3}.* .*:", stamp):
        words = len(matches[0].string.split())
        titles = (line.lstrip("#% ") for line in head[:50] if not re.search(r"\d:\d\d", line))
        if " " in stamp and any(len(title.split()) == words for title in titles):
            return data  # each part of the stamp has a name
        delimiter = "\t" if "\t" in gap + rest else " "
    else:
        return data
    stamped = re.compile(rf"^(?=[^\n#%]*?\d[:.]\d){pattern}".encode(), re.MULTILINE)
    return stamped.sub(rb'"\1"' + delimiter.encode(), data)


def _stamp_pattern(lines: list[str]) -> tuple[str, list[re.Match[str]]] | None:
    """The longest opening that is a stamp in most of ``lines``, and its matches."""
    openings = [rf"((?:[^\s\"]+ +){{{n}}}[^\s\",;|]+)" for n in reversed(range(_MOST_WORDS))]
    for opening in (_BRACKETED, *openings):
        matches = [m for line in lines if (m := re.match(opening + _GAP, line)) and _is_stamp(m)]
        if 2 * len(matches) > len(lines) and not _ends_in_reading(matches):
            return opening + _GAP, matches
    return None


def _is_stamp(match: re.Match[str]) -> bool:
    return has_time(match[1]) or (match[0][0] == "[" and bool(NUMBER.fullmatch(match[1])))


def _ends_in_reading(matches: list[re.Match[str]]) -> bool:
    """A whole number can pass for a zone or a year; but those have four digits, and stay put."""
    endings = {match[1].split()[-1] for match in matches}
    if not all(re.fullmatch(r"[-+]?\d+", ending) for ending in endings):
        return False
    return len(endings) > 2 or any(len(ending.lstrip("+-")) != 4 for ending in endings)
