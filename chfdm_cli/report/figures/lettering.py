"""Expressions as a reader would write them. The result is plain text, never markup."""

import re

from chfdm_cli.schemes import SCHEMES

_WORDS = {
    # A hyphen that does not break, and that is not turned into a minus sign. The longest go first.
    **{name: name.replace("-", "‑") for name in sorted(SCHEMES, key=len, reverse=True)},
    "sigma": "σ",
    "kappa": "κ",
    "lambda": "λ",
    "pi": "π",
    "eps": "ε",
    "epsilon": "ε",
    "u0": "u₀",
    "sqrt": "√",
    "length": "L",
    "integral": "∫",
    "mobility": "M",
    "neumann": "Neumann",
    "dirichlet": "Dirichlet",
    "stratonovich": "Stratonovich",
    "allen-cahn": "Allen–Cahn",
    "cahn-hilliard": "Cahn–Hilliard",
    "crank-nicolson": "Crank–Nicolson",
    "backward-euler": "backward Euler",
    "finite-difference": "finite differences",
    "2-D": "2‑D",
    "3-D": "3‑D",
}
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_SYMBOLS = {"<=": "≤", ">=": "≥", "!=": "≠", "*": "·", "-": "−"}
_FILE_NAME = re.compile(r"[^\s=,][^=,]*\.(npy|h5|hdf5)\b")
_WHOLE_POWER = re.compile(r"\^(-?\d+)(?![\w.]|\s*\^)")
# A number and its * at the start of a term, unless the number is a divisor or an exponent.
_LEADING_FACTOR = r"""(?x)
    (?: ^ | (?<=[ (]) (?<![/^][ ]) | (?<=[+-]) (?<![/^e][+-]) )
    (\d+ (?:\.\d+)?) [ ]? \* [ ]?
"""


def typeset(text: str) -> str:
    """Turn "sigma = 2*u^2 - pi" into "σ = 2 u² − π"."""
    if file := _FILE_NAME.search(text):  # it stays as it is
        return typeset(text[: file.start()]) + file[0] + typeset(text[file.end() :])
    # A parameter L or M must not be confused with the length or the mobility.
    taken = set(re.findall(r"\w+", text)) & {"L", "M"}
    words = {word: symbol for word, symbol in _WORDS.items() if symbol not in taken}
    text = re.sub(rf"\b({'|'.join(words)})\b", lambda match: words[match[0]], text)
    text = _WHOLE_POWER.sub(lambda match: match[1].translate(_SUPERSCRIPTS), text)
    # Such a factor needs no sign before a bracket, and only a thin space before a name.
    text = re.sub(_LEADING_FACTOR + r"(?=\()", r"\1", text)
    text = re.sub(_LEADING_FACTOR + r"(?=[^\W\d])", "\\1\u2009", text)
    return re.sub(r"[<>!]=|[*-]", lambda match: _SYMBOLS[match[0]], text)


def number_label(value: float, digits: int = 4) -> str:
    """As in 604800, 0.025 and 2.5×10⁻⁷."""
    rounded = float(f"{value:.{digits}g}")
    mantissa, _, power = f"{rounded:g}".partition("e")
    if not power:
        return mantissa
    factor = "" if mantissa == "1" else f"{mantissa}×"
    return f"{factor}10{str(int(power)).translate(_SUPERSCRIPTS)}"


def clipped(text: str, length: int) -> str:
    """Without its middle, if it is longer than that. The end is often a value, so it is kept."""
    if len(text) <= length:
        return text
    return f"{text[: 2 * length // 3]} … {text[-(length // 3) :]}"
