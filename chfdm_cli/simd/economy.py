"""Shortens Taylor polynomials by Chebyshev's economisation, in exact arithmetic."""

from collections.abc import Iterable
from fractions import Fraction
from math import comb


def economised(series: Iterable[Fraction], end: float, terms: int) -> tuple[float, ...]:
    """Nearly the best polynomial of so many terms on [0, end]. The constant term comes first."""
    coefficients, width = list(series), Fraction(end)
    while len(coefficients) > terms:
        degree = len(coefficients) - 1
        # The Chebyshev polynomial of that interval, up to a factor.
        chebyshev = [
            Fraction(comb(degree + k, 2 * k), degree + k) * (-4 / width) ** k
            for k in range(degree + 1)
        ]
        share = coefficients.pop() / chebyshev.pop()
        coefficients = [own - share * its for own, its in zip(coefficients, chebyshev, strict=True)]
    return tuple(map(float, coefficients))
