"""Intervals for a maximum and for an L¹ norm of noisy means. Noise inflates both.

Each function turns `Bootstrap` replicates into plausible true values, one for each resample.
"""

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.statistics.bootstrap import Interval

_LEVELLING = 1.5  # standard errors, by which a point may be nearer the maximum than it seems
_NEWTON_STEPS = 4
LEAST_SHARE = 1e-3  # of a measured norm: a true one under this is not told from zero


def plausible_maxima(replicates: Floats) -> list[Floats]:
    """For maxima of positive values along the last axis. The first row is the others' centre.

    The bias depends on how flat the true profile is, which the samples cannot tell. So there is
    one answer for a single clear peak, and one for a profile flatter than the measured one.
    """
    top = replicates[0].max(axis=-1, keepdims=True)
    relative = replicates / np.maximum(top, 1e-300)
    profile, noise = relative[0], relative[1:] - relative[0]
    at_top = np.take_along_axis(noise, profile.argmax(axis=-1, keepdims=True)[None], axis=-1)
    flatter = np.minimum(profile + _LEVELLING * (noise - at_top).std(axis=0), 1)
    shown = 1 + at_top[..., 0], (flatter + noise).max(axis=-1)
    inflations = (np.log(np.maximum(ratios, LEAST_SHARE)) for ratios in shown)
    return [top[..., 0] / np.exp(np.vstack([logs.mean(axis=0), logs])) for logs in inflations]


def plausible_norms(replicates: Floats) -> Floats:
    """For the sum of absolute values along the last axis. The first row is the measured sum.

    Each other row is the sum for the multiple of the measured curve that, with one resample's
    noise added, would have shown the measured sum.
    """
    curve, noise = replicates[0], replicates[1:] - replicates[0]
    measured, shares = np.abs(curve).sum(), np.full(len(noise), 2.0)
    if measured == 0:
        return np.zeros(len(replicates))
    for _ in range(_NEWTON_STEPS):  # the sum is convex in the share, so these fall to its last root
        noisy = shares[:, None] * curve + noise
        slope = np.maximum(np.sign(noisy) @ curve, LEAST_SHARE * measured)
        shares = np.clip(shares - (np.abs(noisy).sum(axis=1) - measured) / slope, LEAST_SHARE, 4)
    shares[np.abs(noise).sum(axis=1) >= measured] = LEAST_SHARE
    return np.asarray(measured * np.append(1, shares))


def central_interval(plausible: Floats) -> list[float]:
    """The middle 95% of the plausible values, and the measured one."""
    low, high = np.quantile(plausible[1:], [0.025, 0.975])
    return [float(min(low, plausible[0])), float(max(high, plausible[0]))]


def hull(*intervals: Interval) -> Interval:
    ends = [end for interval in intervals for end in interval or ()]
    return [min(ends), max(ends)] if all(intervals) else None
