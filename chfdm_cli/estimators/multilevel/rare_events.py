"""A stress test: how large a multilevel correction can be in an event that no sample has met.

If N samples have all missed an event, its chance may still be 3/N, with 95% confidence. Their
variance says nothing of what it would add: that of max(u − 2, 0) may be exactly zero. So the first
samples of a level are *stretched* away from the mean field ū,

    u(s) = ū + s·(u − ū),      −2 ≤ s ≤ 2,

and the quantity of interest is taken again. The largest of 64 normals lies about 2.5 standard
deviations out, so s = 2 reaches five. A correction is largest where the quantity has a step, and
the coarse and fine paths lie on opposite sides of it, so bisection in s seeks the steepest place.

This is not importance sampling. The stretched fields never enter the mean: they give only the size
that `correction.py` multiplies by 3/N, and adds to the error. The method is our own heuristic.
"""

from collections.abc import Callable

import numpy as np

from chfdm_cli.arrays import Floats

# From an s for each sample, to the quantity on each of its coupled paths, as (sample, path).
ValuesAt = Callable[[Floats], Floats]

_STRETCH = 2.0
_SCAN_POINTS = 9  # evenly spaced in s; odd, so that the middle one is s = 0
_BISECTIONS = 10  # they narrow a step's place to a thousandth of that spacing
# If the quantity does not vary at all, the range of s grows by this factor, up to this limit.
_GROWTH, _MOST_STRETCH = 1.25, 32
_ROUND_OFF = 1e-12  # a smaller relative change is none
_DEGREE = 4  # the samples' own variance is taken to allow for polynomial growth up to this degree


def stretched_corrections(values_at: ValuesAt, weights: Floats, count: int) -> Floats:
    """For each of `count` samples, how far its correction Σ weight·value can move from that at ū.

    The result is (sample, 2): the largest change for |s| ≤ 1, and the largest for any s.
    """
    rows, at_mean = np.arange(count), _SCAN_POINTS // 2
    scan = np.outer(np.linspace(-1, 1, _SCAN_POINTS), _farthest_stretches(values_at, count))
    stretches = list(scan)  # each is (sample)
    values = [values_at(s) for s in stretches]  # each is (sample, path)

    # Bisect the interval of the scan in which the first path's value changes most.
    first_path = np.array(values)[..., 0]
    first_path = np.where(np.isfinite(first_path), first_path, first_path[at_mean])
    steepest = np.abs(np.diff(first_path, axis=0)).argmax(axis=0)
    low, high = scan[steepest, rows], scan[steepest + 1, rows]
    at_low, at_high = first_path[steepest, rows], first_path[steepest + 1, rows]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        stretches.append(middle)
        values.append(values_at(middle))
        at_middle = values[-1][:, 0]
        in_lower_half = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
        low, at_low = np.where(in_lower_half, (low, at_low), (middle, at_middle))
        high, at_high = np.where(in_lower_half, (middle, at_middle), (high, at_high))

    corrections = np.sum(np.array(values) * weights, axis=-1)  # (s, sample)
    changes = np.nan_to_num(np.abs(corrections - corrections[at_mean]), posinf=0)
    unstretched = np.where(np.abs(stretches) <= 1, changes, 0)
    return np.stack([unstretched.max(axis=0), changes.max(axis=0)], axis=1)


def _farthest_stretches(values_at: ValuesAt, count: int) -> Floats:
    """For each sample, the usual largest s, or else the first at which the quantity varies."""
    stretches, at_mean = np.full(count, _STRETCH), values_at(np.zeros(count))[:, 0]
    while stretches.max() < _MOST_STRETCH:
        ends = np.array([values_at(sign * stretches)[:, 0] for sign in (-1, 1)])
        is_flat = np.all(np.abs(ends - at_mean) <= _ROUND_OFF * np.abs(at_mean), axis=0)
        if not is_flat.any():
            break
        stretches[is_flat] *= _GROWTH
    return stretches


def unseen_size(stretched: Floats) -> float:
    """The size of a correction that the samples may have missed, from `stretched_corrections`.

    It is at least the largest that needs no stretch. A polynomial of degree d grows by up to sᵈ
    under the stretch s. Only what passes twice that is taken for an event of a new kind.
    """
    unstretched, largest = stretched.max(axis=0)
    return float(max(unstretched, largest - 2 * _STRETCH**_DEGREE * unstretched))
