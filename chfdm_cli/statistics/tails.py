"""Intervals on probabilities and on the heaviness of a tail."""

import math

import numpy as np
from scipy.special import betaincinv, gammaincinv

from chfdm_cli.arrays import Floats
from chfdm_cli.statistics.gaussian import Z_95

_FEW_HITS = 3
_FLAT = 1e-9  # values this close, relative to their size, differ by round-off alone


def wilson_interval(hits: int, count: int) -> list[float]:
    """Wilson's interval on a probability.

    Next to a handful of hits or misses it covers as little as 84%, so there it reaches out to
    Poisson's one-sided bound.
    """
    return [_lower_bound(hits, count), 1 - _lower_bound(count - hits, count)]


def _lower_bound(hits: int, count: int) -> float:
    if hits <= _FEW_HITS:
        return float(gammaincinv(hits, 0.05)) / count if hits else 0.0
    margin = Z_95 * math.sqrt(hits * (count - hits) / count + Z_95**2 / 4)
    return (hits + Z_95**2 / 2 - margin) / (count + Z_95**2)


def rank_interval(rank: int, count: int) -> list[float]:
    """The exact interval on the probability below the rank-th smallest of `count` values."""
    return list(map(float, betaincinv(rank, count + 1 - rank, [0.025, 0.975])))


def lower_tail_index(values: Floats) -> tuple[float, list[float]] | None:
    """Hill's estimate of a in P(X < ε) ≈ C·εᵃ, with its interval. E X⁻ᵖ is finite for p < a.

    It uses the smallest √N values. If they are all equal there is no tail. A zero gives 0.
    """
    used = math.isqrt(len(values) - 1)
    smallest = np.sort(values)[: used + 1]
    if smallest[0] <= 0:
        return 0.0, [0.0, 0.0]
    total = float(np.log(smallest[-1] / smallest[:-1]).sum())
    if total <= _FLAT * used:
        return None
    return used / total, (gammaincinv(used, [0.025, 0.975]) / total).tolist()
