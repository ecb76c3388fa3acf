"""Text for streams whose encoding lacks λ and its like, as redirected output on Windows does."""

import codecs
import unicodedata

SPELL_OUT = "drddp_gym.spell_out"  # an ``errors`` setting, for ``encode`` and for streams
_STAND_INS = {"µ": "u", "±": "+-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "…": "...", "²": "^2"}
_STAND_INS |= dict.fromkeys("−–—─━╸╺", "-")


def encodable(text: str, encoding: str | None) -> str:
    """``text`` with whatever ``encoding`` cannot hold spelled out."""
    encoding = encoding or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _spell(character: str) -> str:
    if character in _STAND_INS:
        return _STAND_INS[character]
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if len(words) == 4 and words[0] == "GREEK":
        return words[3].lower() if words[1] == "SMALL" else words[3].title()
    if words[:1] in (["SUBSCRIPT"], ["SUPERSCRIPT"]) and character.isdigit():
        return str(unicodedata.digit(character))
    return character.encode("ascii", "backslashreplace").decode()


def _handle(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


codecs.register_error(SPELL_OUT, _handle)
