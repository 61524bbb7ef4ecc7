"""Turns mathematics as it is typed or pasted from a paper into plain ASCII."""

import re
import unicodedata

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


def plain_mathematics(text: str) -> str:
    # Superscripts and fractions go first: NFKC alone would read u³ as u3 and 1½ as 11/2.
    text = re.sub(f"[{_SUPERSCRIPTS}]+", _exponent, text)
    text = re.sub("[¼-¾⅐-⅞]", lambda found: f"({unicodedata.normalize('NFKC', found[0])})", text)
    text = text.replace("º", "°")  # NFKC would turn this into the letter o
    text = unicodedata.normalize("NFKC", text).lower().translate(_SYMBOLS)
    text = _GROUPED_DIGITS.sub(lambda found: re.sub(r"\D", "", found[0]), text)
    return " ".join(text.replace("**", "^").split())


def quoted(text: str) -> str:
    """Users' text, made safe and short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _exponent(found: re.Match[str]) -> str:
    return "^" + found[0].translate(_FROM_SUPERSCRIPT)
