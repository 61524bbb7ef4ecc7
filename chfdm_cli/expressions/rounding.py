"""Constants that are the same on every processor.

File names hash their bits, and NumPy's last bit of 10^-5 depends on the instruction set.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

_INEXACT = (
    *("sin", "cos", "tan", "exp", "log", "tanh", "sinh", "cosh", "sech", "atan", "atanh"),
    *("erf", "hypot", "atan2", "^"),
)
_LARGEST_EXACT_POWER = 1100
_BITS = 200


def correctly_rounded(operation: str, arguments: Sequence[float], estimate: float) -> float:
    """The float nearest the true value. `estimate` stands if it is exact, infinite or NaN."""
    if operation not in _INEXACT or not estimate:
        return estimate
    if not all(map(math.isfinite, (estimate, *arguments))):
        return estimate
    if operation == "^" and arguments[1].is_integer() and abs(arguments[1]) <= _LARGEST_EXACT_POWER:
        exact = Fraction(arguments[0]) ** int(arguments[1])
        return float(exact) if abs(estimate) < 1e308 else estimate

    import mpmath  # slow to import, and most configs need only whole powers

    context = mpmath.MPContext()  # the shared one is the caller's to set
    context.prec = _BITS
    return float(getattr(context, "power" if operation == "^" else operation)(*arguments).real)
