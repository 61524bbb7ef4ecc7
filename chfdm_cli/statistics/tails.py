"""Intervals on probabilities and on the heaviness of a tail."""

import math

import numpy as np
from scipy.special import gammaincinv

from chfdm_cli.arrays import Floats

_Z = 1.959964


def wilson_interval(hits: int, count: int) -> list[float]:
    centre = (hits + _Z**2 / 2) / (count + _Z**2)
    margin = _Z * math.sqrt(hits * (count - hits) / count + _Z**2 / 4) / (count + _Z**2)
    return [max(0.0, centre - margin), min(1.0, centre + margin)]


def lower_tail_index(values: Floats) -> tuple[float, list[float]]:
    """Hill's estimate of a in P(X < ε) ≈ C·εᵃ, with its interval. E X⁻ᵖ is finite for p < a.

    It uses the smallest √N values. A constant X gives a huge index, and a zero gives 0.
    """
    used = math.isqrt(len(values) - 1)
    smallest = np.sort(values)[: used + 1]
    if smallest[0] <= 0:
        return 0.0, [0.0, 0.0]
    total = max(float(np.log(smallest[-1] / smallest[:-1]).sum()), 1e-9 * used)
    return used / total, (gammaincinv(used, [0.025, 0.975]) / total).tolist()
