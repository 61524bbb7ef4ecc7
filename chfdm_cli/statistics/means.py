"""The 95% interval of a mean, and whether it can be trusted.

A skewed law's rare values are under-represented in most samples, which then understate both the
mean and its standard error. So Student's interval is stretched on the side of the long tail. The
term that is linear in the skewness is Edgeworth's. The quadratic one makes up for the samples'
understating the skewness too, and `make calibrate` measures the outcome.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from chfdm_cli.arrays import Floats
from chfdm_cli.statistics.moments import RunningMoments

Flags = NDArray[np.bool_]
FEWEST_FOR_A_MEAN = 30
_EDGEWORTH, _UNSEEN = 1.45, 4.0  # the first is (2z² + 1)/6
_MOST_SHRINK, _MOST_STRETCH = 0.3, 4.0  # in standard errors
_MOST_KURTOSIS = 2.0  # times √count
_ROUND_OFF = 1e-15


@dataclass(frozen=True)
class MeanEstimate:
    """Each array has the shape of one sample's row."""

    count: int
    mean: Floats
    std: Floats
    low: Floats
    high: Floats
    reliable: Flags

    def entry(self, index: Any = (), prefix: str = "") -> dict[str, Any]:
        """One mean's `ci` and `reliable`, as JSON. A single sample has no interval."""
        interval = [float(self.low[index]), float(self.high[index])] if self.count > 1 else None
        return {f"{prefix}ci": interval, f"{prefix}reliable": bool(self.reliable[index])}

    def warnings(self, what: str, index: Any = ...) -> list[str]:
        """About the means at `index`, which `what` names."""
        if self.count == 1 or self.reliable[index].all():
            return []
        if self.count < FEWEST_FOR_A_MEAN:
            cause, cure = f"there are only {self.count} samples", f"{FEWEST_FOR_A_MEAN} or more"
        else:
            cause, cure = "the tails are heavy, so a few samples decide it", "more samples"
        return [f"the interval of {what} is unreliable: {cause}. Use {cure}."]


def estimate_mean(moments: RunningMoments, negligible: Floats | float = 0.0) -> MeanEstimate:
    """For rows on disk, pass `RunningMoments(slices(rows, count))`.

    A standard error up to `negligible` is round-off, whose tails say nothing.
    """
    count, mean, error = moments.count, moments.mean, moments.standard_error
    student, skewness = stdtrit(max(count - 1, 1), 0.975), moments.skewness
    far = student + np.minimum(_stretch(moments), _MOST_STRETCH)
    near = student - np.minimum(_EDGEWORTH * np.abs(skewness) / math.sqrt(count), _MOST_SHRINK)
    below, above = np.where(skewness < 0, (far, near), (near, far)) * error
    constant = (count > 1) & (error <= np.maximum(negligible, _ROUND_OFF * np.abs(mean)))
    reliable = np.asarray(constant | ((count >= FEWEST_FOR_A_MEAN) & (heaviness(moments) <= 1)))
    return MeanEstimate(count, mean, moments.std, mean - below, mean + above, reliable)


def heaviness(moments: RunningMoments) -> Floats:
    """Above 1, the tails are too heavy for this many samples to give an interval."""
    peaked = moments.kurtosis / (_MOST_KURTOSIS * math.sqrt(moments.count))
    return np.asarray(np.maximum(_stretch(moments) / _MOST_STRETCH, peaked))


def _stretch(moments: RunningMoments) -> Floats:
    size = np.abs(moments.skewness)
    return np.asarray(size * (_EDGEWORTH + _UNSEEN * size) / math.sqrt(moments.count))
