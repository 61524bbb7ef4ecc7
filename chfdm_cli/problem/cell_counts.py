"""A grid's cells along each axis: how they are written, and which grids keep their proportion.

A ladder names its grids by n, the cells along x. Its levels share their noise only if one ratio
refines every axis, so each must have the proportion of the config's grid exactly.
"""

import math
from collections.abc import Iterable

Counts = tuple[int, ...]


def cells_text(counts: int | Counts) -> str:
    """As in "128 × 64", or "64" if every axis has that many."""
    if isinstance(counts, int):
        return str(counts)
    return " × ".join(map(str, counts)) if len(set(counts)) > 1 else str(counts[0])


def keeps_proportion(counts: Counts, n: int) -> bool:
    """Whether n cells along x give every axis a whole number of cells, and two or more."""
    return n % _least_whole(counts) == 0 and n * min(counts) >= 2 * counts[0]


def factor_for_proportion(counts: Counts, sizes: Iterable[int]) -> int:
    """The least whole number by which to multiply these n, so that each keeps the proportion."""
    sizes, whole = list(sizes), _least_whole(counts)
    factor = whole // math.gcd(whole, *sizes)
    return factor if keeps_proportion(counts, factor * min(sizes)) else 2 * factor


def _least_whole(counts: Counts) -> int:
    """The least n that gives every axis a whole number of cells. All others are its multiples."""
    return counts[0] // math.gcd(*counts)
