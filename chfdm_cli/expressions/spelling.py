"""Turns mathematics as it is typed or pasted from a paper into plain ASCII."""

import re
import unicodedata
from collections.abc import Collection

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_FROM_SUPERSCRIPT = str.maketrans(_SUPERSCRIPTS, "0123456789+-")
_SYMBOLS = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑‒", "-"),
        **dict.fromkeys("·×⋅∙∗•", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        "ˆ": "^",
        "π": "pi",
        "≤": "<=",
        "≥": ">=",
        "≠": "!=",
    }
)
_GROUPED_DIGITS = re.compile(r"(?<![\w.])[1-9]\d{0,2}(?:[ '’]\d{3})+(?!\d)")

_ONCE_A_SYMBOL = re.compile(r"pi|[<>!]=|\^[-+0-9]|\([0-9]/[0-9]+\)")  # π, ≤, ², ½
_WORD = re.compile(r"((?<=[0-9.])[eE][+-]?[0-9]+|[^\W\d]\w*)")  # the E of 1E-3 is no name


def plain_mathematics(text: str, cased: Collection[str] = ()) -> str:
    """All is in lower case, but for the names in `cased`."""
    # Superscripts and fractions go first: NFKC alone would read u³ as u3 and 1½ as 11/2.
    text = re.sub(f"[{_SUPERSCRIPTS}]+", _exponent, text)
    text = re.sub("[¼-¾⅐-⅞]", lambda found: f"({unicodedata.normalize('NFKC', found[0])})", text)
    text = text.replace("º", "°")  # NFKC would turn this into the letter o
    text = _lower(unicodedata.normalize("NFKC", text), cased).translate(_SYMBOLS)
    text = _GROUPED_DIGITS.sub(lambda found: re.sub(r"\D", "", found[0]), text)
    return " ".join(text.replace("**", "^").split())


def symbol_count(text: str) -> int:
    """Its length, in a measure that spelling out π or ½ does not add to."""
    return len(_ONCE_A_SYMBOL.sub("#", text))


def quoted(text: str) -> str:
    """Users' text, made safe and short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _lower(text: str, cased: Collection[str]) -> str:
    parts = _WORD.split(text)
    if not any(part in cased for part in parts):
        return text.lower()
    return "".join(part if part in cased else part.lower() for part in parts)


def _exponent(found: re.Match[str]) -> str:
    return "^" + found[0].translate(_FROM_SUPERSCRIPT)
