"""A stationary density with its pointwise 95% band, from independent chains of correlated values.

It is a histogram, which suits laws with an edge, a spike or whole values. Each chain gives the
share of its values in each bin. The chains are independent, so the scatter of those shares gives
the error, whatever the correlation along a chain.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from chfdm_cli.arrays import Floats
from chfdm_cli.statistics.bandwidth import bandwidth
from chfdm_cli.statistics.moments import RunningMoments

_FEWEST_BINS, _MOST_BINS = 8, 512
# A bin is twice the best bandwidth of a kernel wide. Its bias is then a third of that kernel's, and
# well inside the band.
_BANDWIDTHS = 2
_OUTLIERS = 5e-4  # this share of the values, at either end, may not stretch the range by much
_FEWEST_VISITORS = 10  # chains in a bin, for its band to be trusted


class Histogram(NamedTuple):
    y: Floats  # the bins' centres
    pdf: Floats
    low: Floats
    high: Floats
    reliable: NDArray[np.bool_]


def chain_histogram(parts: Sequence[Floats]) -> Histogram:
    """Each part is (chain, time). The values must not all be equal."""
    edges = _edges(parts)
    shares, visitors = RunningMoments(), np.zeros(len(edges) - 1, np.int64)
    for part in parts:
        counts = np.array([np.histogram(chain, edges)[0] for chain in part])
        shares.add(counts / part.shape[1])
        visitors += (counts > 0).sum(axis=0)
    low, high = _band(shares, parts[0].shape[1])
    width, centres = edges[1] - edges[0], (edges[:-1] + edges[1:]) / 2
    pdf = np.clip(shares.mean, low, high)  # against round-off in an empty bin
    return Histogram(centres, pdf / width, low / width, high / width, visitors >= _FEWEST_VISITORS)


def _edges(parts: Sequence[Floats]) -> Floats:
    least, greatest = min(part.min() for part in parts), max(part.max() for part in parts)
    values = parts[0].ravel()  # enough to choose the bins by
    if greatest - least < _MOST_BINS and all(np.all(part == np.rint(part)) for part in parts):
        return np.arange(least - 0.5, greatest + 1)  # a count, whose pdf is then its probabilities
    low, high = np.quantile(values, [_OUTLIERS, 1 - _OUTLIERS])
    if low == high:
        return np.linspace(least, greatest, _MOST_BINS + 1)
    low, high = max(least, low - (high - low) / 4), min(greatest, high + (high - low) / 4)
    bins = math.ceil((high - low) / (_BANDWIDTHS * bandwidth(values)))
    # A spike asks for bins so narrow that they would leave the rest of the law all noise.
    most = min(math.isqrt(len(values)) // 2, _MOST_BINS)
    return np.linspace(low, high, max(min(bins, most), _FEWEST_BINS) + 1)


def _band(shares: RunningMoments, length: int) -> tuple[Floats, Floats]:
    """Wilson's interval on each share p, for as many independent values as the chains are worth.

    A chain of `length` values is worth p(1 − p)/variance of them, but no more than it has and no
    less than one. A bin that shows no variance takes the median worth of the others.
    """
    p, variance = np.clip(shares.mean, 0, 1), shares.std**2
    varies, worth = variance > 0, np.ones(p.shape)
    if varies.any():
        worth[varies] = np.clip((p * (1 - p))[varies] / variance[varies], 1, length)
        worth[~varies] = np.median(worth[varies])
    count, student = shares.count * worth, stdtrit(max(shares.count - 1, 1), 0.975)
    centre = count * p + student**2 / 2
    margin = student * np.sqrt(count * p * (1 - p) + student**2 / 4)
    low, high = np.clip(np.array([centre - margin, centre + margin]) / (count + student**2), 0, 1)
    return low, high
