"""Expressions as a reader would write them. The result is plain text, never markup."""

import re

_WORDS = {
    **{"sigma": "σ", "kappa": "κ", "lambda": "λ", "pi": "π", "eps": "ε", "epsilon": "ε"},
    **{"u0": "u₀", "sqrt": "√", "length": "L", "integral": "∫", "mobility": "M"},
    **{name: name.capitalize() for name in ("neumann", "dirichlet")},
    **{"allen-cahn": "Allen–Cahn", "cahn-hilliard": "Cahn–Hilliard"},
    **{"crank-nicolson": "Crank–Nicolson", "backward-euler": "backward Euler"},
    **{"semi-implicit": "semi‑implicit", "finite-difference": "finite differences", "2-D": "2‑D"},
}
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_SYMBOLS = {"<=": "≤", ">=": "≥", "!=": "≠", "*": "·", "-": "−"}


def typeset(text: str) -> str:
    # A parameter L must not be confused with the length.
    taken = set(re.findall(r"\w+", text))
    words = {word: symbol for word, symbol in _WORDS.items() if symbol not in taken & {"L", "M"}}
    text = re.sub(rf"\b({'|'.join(words)})\b", lambda found: words[found[0]], text)
    text = re.sub(
        r"\^(-?\d+)(?![\w.]|\s*\^)", lambda found: found[1].translate(_SUPERSCRIPTS), text
    )
    # A leading factor needs no sign, unless it is itself a divisor or an exponent.
    factor = r"(?:^|(?<=[ (])(?<![/^] )|(?<=[+-])(?<![/^e][+-]))(\d+(?:\.\d+)?) ?\* ?"
    text = re.sub(factor + r"(?=\()", r"\1", text)
    text = re.sub(factor + r"(?=[^\W\d])", "\\1\u2009", text)
    return re.sub(r"[<>!]=|[*-]", lambda found: _SYMBOLS[found[0]], text)


def number_label(value: float, digits: int = 4) -> str:
    """As in 604800, 0.025 and 2.5×10⁻⁷."""
    mantissa, _, power = f"{float(f'{value:.{digits}g}'):g}".partition("e")
    if not power:
        return mantissa
    factor = "" if mantissa == "1" else f"{mantissa}×"
    return f"{factor}10{str(int(power)).translate(_SUPERSCRIPTS)}"


def clipped(text: str, length: int) -> str:
    """Without its middle, if it is longer than that. The end is often a value, so it is kept."""
    if len(text) <= length:
        return text
    return f"{text[: 2 * length // 3]} … {text[-(length // 3) :]}"
