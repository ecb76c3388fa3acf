"""What a column's name, or a single cell, says: a number, a unit, a clock, a counter."""

import re

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
NOT_FINITE = re.compile(
    r"[+-]?(nan|inf|infinity)|<?na>?|n/a|null|none|#[a-z/0]+[!?]?", re.IGNORECASE
)
# A spreadsheet's errors start with # too, and a column of row numbers may be named "#".
COMMENT = re.compile(r'\s*"?(#(?!(N/A|[A-Z/0]+[!?])(\W|$)|"[,;\t]"?\w)|%|//|```)[#%\s]*')

DAY = 86400.0
SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": DAY}
# Times of day without their colons, and the unit of their last two digits.
TIMES_OF_DAY = {"hhmm": "min", "hhmmss": "s"}
_SPELLINGS = {
    "ns": "ns|nsecs?|nanos|nanosecs?|nanoseconds?",
    "us": "[uµμ]s|[uµμ]secs?|micros|microseconds?",
    "ms": "ms|msecs?|millis|millisecs?|milliseconds?",
    "s": "s|secs?|seconds?|sek",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "day": "d|days?",
    "hhmm": "hhmm|hrmn",
    "hhmmss": r"hhmmss(\.s+)?",
}
_UNIT = re.compile(
    f"{'|'.join(_SPELLINGS.values())}"
    r"|[\[(].*[\])]|%.?.?|°.?|\w{1,6}([/*·^ ]\w{1,4}[-^\d]*)*[/^][^\s()\[\]]{1,8}"
    r"|[kcm]?m|deg\w*|rad|[hk]?Pa|m?bar|Hz|kn|kts?|knots|mph|m[VA]|k[NWg]|Nm|ppm|rpm|TS|RN|UTC"
    r"|yr|mo|dy|mn|-+|1|(?i:volts?|met(re|er)s?( per second)?|[ymdhs]{2,4}([-/:. T][ymdhs]+)+)"
)
_BRACKETED = re.compile(r"(?<!\s)\s*[\[(]([^\])]{0,200})[\])]?\s*$")
_CLOCK_WORD = re.compile(
    r"(date|unix|sys|gps|run|up|sim)?time(stamp|step|code)?s?|time[mun]s|stamp|date|clock|elapsed"
    r"|epoch|utc|(uhr)?zeit(stempel)?|datum|temps|tiempo|tempo|tijd|fecha|hora|heure"
)
_QUALIFIERS = ("start", "end", "local", "gmt", "unix", "gps", "rel", "abs", "sample")
_COUNTER = re.compile(
    r"(.* )?(frames?|records?|rec|samples?|scan|seq|sequence|index|idx|row|steps?|counter|ticks?)"
    r"( (no|nr|num|number|id|index|idx|count))?|n|no|nr|k|i|count|unnamed \d+( \d+)?"
)
_IDENTITY = re.compile(r"(.* )?id|(pers|ped|track|person)id|episode|run|trial|track|person|agent")


def name_words(name: str) -> list[str]:
    """``"TimeUS [x]"`` as ``["time", "us"]``."""
    bare = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_unit(name))
    return re.findall(r"[^\W_]+", bare.lower())


def without_unit(name: str) -> str:
    return _BRACKETED.sub("", name)


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell))


def time_unit(name: str, below: str = "") -> str | None:
    """The unit of time that a column's name, or the units row ``below`` it, states."""
    bracket, words = _BRACKETED.search(name), name_words(name) or [""]
    stated = [bracket[1] if bracket else "", below.strip("[]()"), words[-1].removeprefix("time")]
    for text in (*stated, name):
        for unit, spellings in _SPELLINGS.items():
            if re.fullmatch(f"({spellings})( since .*)?", text.strip().lower()):
                return unit
    return None


def role(name: str, below: str = "") -> str | None:
    """What a name suggests: ``"clock"``, ``"maybe clock"``, ``"counter"`` or ``"identity"``."""
    words, bracket = name_words(name), _BRACKETED.search(name)
    phrase, unit = " ".join(words), time_unit(name, below)
    if unit in TIMES_OF_DAY:
        return "clock"
    if any(map(_CLOCK_WORD.fullmatch, words)):
        plain = _CLOCK_WORD.fullmatch(words[-1]) or words[-1] in _QUALIFIERS or unit
        return "clock" if plain else "maybe clock"  # time_delay
    if phrase == "x value" or (len(words) == 1 and len(phrase) > 3 and time_unit(phrase)):
        return "clock"
    if re.fullmatch(r"t|ts|s|ms|us|ns|sec|min|day", phrase) or (words[:1] == ["t"] and unit):
        if phrase[0] == "t" and unit:
            return "clock"
        return "maybe clock" if unit or not (bracket or below.strip("-")) else None
    if _COUNTER.fullmatch(phrase) or name == "#":
        return "counter"
    return "identity" if _IDENTITY.fullmatch(phrase) else None
