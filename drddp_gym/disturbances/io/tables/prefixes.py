"""Make one cell of the stamp that a terminal or a script puts before each line.

Left as it is, ``Tue Mar 5 10:00:00 2024 1.5 2.5`` would give its day and year as readings, and
``[10:00:00] 1.5,2.5`` would lose its first reading to a column of text.
"""

import re

from drddp_gym.disturbances.io.tables.stamps import has_time, match_stamp
from drddp_gym.disturbances.io.tables.words import COMMENT, NUMBER

_SEARCHED_BYTES, _MOST_WORDS = 50_000, 7
_BRACKETED = r"\[ *([^\]\n\"]+)\]"
_GAP = r"( +-> +| *[,;|]| +|\t)"  # the arrow is Arduino's
_LISTED = re.compile(r"[-+\d.e]+([,;]) ?[-+\d.e]+(\1.*)?", re.IGNORECASE)


def separate_stamps(data: bytes) -> bytes:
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
