"""Chebyshev economisation: it shortens a Taylor polynomial, at almost no cost in accuracy.

Of all polynomials with a given leading term, a multiple of Chebyshev's is the smallest on an
interval. So subtracting that multiple removes the leading term with the least possible change.
On [0, w], the Chebyshev polynomial of degree n is a multiple of

    Σₖ C(n + k, 2k)/(n + k) · (−4x/w)ᵏ,        k = 0 … n.

The arithmetic is exact, and only the result is rounded.
"""

from collections.abc import Iterable
from fractions import Fraction
from math import comb


def economised(series: Iterable[Fraction], end: float, terms: int) -> tuple[float, ...]:
    """Nearly the best polynomial of so many terms on [0, end]. The constant term comes first."""
    coefficients, width = list(series), Fraction(end)
    while len(coefficients) > terms:
        degree = len(coefficients) - 1
        chebyshev = [
            Fraction(comb(degree + k, 2 * k), degree + k) * (-4 / width) ** k
            for k in range(degree + 1)
        ]
        multiple = coefficients[degree] / chebyshev[degree]
        coefficients = [coefficients[k] - multiple * chebyshev[k] for k in range(degree)]
    return tuple(map(float, coefficients))
