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
    text = re.sub(rf"\b({'|'.join(_WORDS)})\b", lambda found: _WORDS[found[0]], text)
    text = re.sub(
        r"\^(-?\d+)(?![\w.]|\s*\^)", lambda found: found[1].translate(_SUPERSCRIPTS), text
    )
    # A leading factor needs no sign, unless it is itself a divisor or an exponent.
    factor = r"(?:^|(?<=[ (])(?<![/^] )|(?<=[+-])(?<![/^e][+-]))(\d+(?:\.\d+)?) ?\* ?"
    text = re.sub(factor + r"(?=\()", r"\1", text)
    text = re.sub(factor + r"(?=[^\W\d])", "\\1\u2009", text)
    return re.sub(r"[<>!]=|[*-]", lambda found: _SYMBOLS[found[0]], text)
