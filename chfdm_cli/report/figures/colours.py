"""The colour scale of u: one phase blue, the other red, and white midway between them."""

import math
from typing import Any

import numpy as np

from chfdm_cli.expressions.tree import Expression

_ROUND_OFF = 1e-11
_POINTS = 8193  # at which f is evaluated, to find the wells


def colour_scale(values: np.ndarray, f: Expression) -> dict[str, Any]:
    """It holds all the values. Where they show no two phases, it is just their range."""
    low, high = float(values.min()), float(values.max())
    if high - low <= _ROUND_OFF * abs(high):  # uniform
        middle, half_range = high, 0.05 * abs(high) or 1.0
    else:
        middle = _middle(f, low, high)
        half_range = max(middle - low, high - middle)
    return {"cmap": "RdBu_r", "vmin": middle - half_range, "vmax": middle + half_range}


def _middle(f: Expression, low: float, high: float) -> float:
    """The value that is white: midway between the wells nearest to the two ends of the range.

    Failing that, it is 0 if the values are well on both sides of 0, and otherwise their own middle.
    """
    span = high - low
    wells = _wells(f, low - span, high + span)
    if len(wells) > 1:
        first, last = (wells[np.abs(wells - end).argmin()] for end in (low, high))
        # Rounding removes the error of that search, so that ±1 give exactly 0.
        middle = round(float(first + last) / 2, 2 - math.floor(math.log10(span)))
        if first != last and low + span / 20 < middle < high - span / 20:
            return middle
    return 0.0 if min(-low, high) > span / 3 else (low + high) / 2


def _wells(f: Expression, start: float, end: float) -> np.ndarray:
    """The potential's local minima between `start` and `end`: where f turns positive."""
    u = np.linspace(start, end, _POINTS)
    slopes = f(u)
    # A logarithmic potential's wells can lie too close to the ends of its range for these points to
    # show them, so where f is undefined the potential counts as higher than anywhere else.
    undefined = ~np.isfinite(slopes)
    wells = ((slopes[:-1] < 0) | undefined[:-1]) & ((slopes[1:] >= 0) | undefined[1:])
    wells &= ~(undefined[:-1] & undefined[1:])
    return np.asarray((u[:-1] + u[1:])[wells] / 2)
