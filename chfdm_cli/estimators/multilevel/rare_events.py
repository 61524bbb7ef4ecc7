"""How large a sample's correction can be in an event that no sample has met.

If N samples have all missed an event, its chance may still be 3/N, with 95% confidence. The
samples' spread says nothing of what it would add: that of max(u − 2, 0) may be exactly zero. So
the first samples of a level are stretched away from the mean, as ū + s(u − ū) with s up to 2,
which takes the largest of them to five standard deviations. A step or a steep place in the
observable is found by bisection in s. If the observable does not vary at all, s goes further.
"""

from collections.abc import Callable

import numpy as np

from chfdm_cli.arrays import Floats

_STRETCH, _SCANNED, _BISECTIONS = 2.0, 9, 10
_FURTHER, _MOST_STRETCH = 1.25, 32
_ROUND_OFF = 1e-12
# The samples' own spread already allows for growth like a polynomial's, up to this degree.
_DEGREE = 4


def stretched_corrections(
    values_at: Callable[[Floats], Floats], weights: Floats, count: int
) -> Floats:
    """Each sample's largest change of correction for |s| ≤ 1, and for any s, as (sample, 2).

    `values_at` takes an s for each of `count` samples to the observable, as (sample, path).
    """
    rows = np.arange(count)
    stretches = np.outer(np.linspace(-1, 1, _SCANNED), _farthest(values_at, count))
    values = np.array([values_at(s) for s in stretches])  # (s, sample, path)
    # Bisect the interval of s in which the first path's observable changes most.
    first = np.where(np.isfinite(values[..., 0]), values[..., 0], values[_SCANNED // 2, :, 0])
    steepest = np.abs(np.diff(first, axis=0)).argmax(axis=0)
    low, high = stretches[steepest, rows], stretches[steepest + 1, rows]
    at_low, at_high = first[steepest, rows], first[steepest + 1, rows]
    tried, found = list(stretches), list(values)
    for _ in range(_BISECTIONS):
        tried.append((low + high) / 2)
        found.append(values_at(tried[-1]))
        middle = found[-1][:, 0]
        lower = np.abs(middle - at_low) > np.abs(at_high - middle)
        low, at_low = np.where(lower, (low, at_low), (tried[-1], middle))
        high, at_high = np.where(lower, (tried[-1], middle), (high, at_high))
    corrections = np.sum(np.array(found) * weights, axis=-1)
    changes = np.nan_to_num(np.abs(corrections - corrections[_SCANNED // 2]), posinf=0)
    return np.stack([np.max(changes * (np.abs(tried) <= 1), axis=0), changes.max(axis=0)], axis=1)


def _farthest(values_at: Callable[[Floats], Floats], count: int) -> Floats:
    """For each sample, the usual stretch, or else the first at which the observable varies."""
    stretches, at_mean = np.full(count, _STRETCH), values_at(np.zeros(count))[:, 0]
    while stretches.max() < _MOST_STRETCH:
        ends = np.array([values_at(sign * stretches)[:, 0] for sign in (-1, 1)])
        flat = np.all(np.abs(ends - at_mean) <= _ROUND_OFF * np.abs(at_mean), axis=0)
        if not flat.any():
            break
        stretches[flat] *= _FURTHER
    return stretches


def unseen_size(stretched: Floats) -> float:
    """The size of a correction that N samples may have missed, from those two columns.

    A polynomial of degree d grows by up to sᵈ under the stretch s. Only what passes twice that is
    taken for an event of another kind than the samples have shown.
    """
    seen, largest = stretched.max(axis=0)
    return float(max(seen, largest - 2 * _STRETCH**_DEGREE * seen))
