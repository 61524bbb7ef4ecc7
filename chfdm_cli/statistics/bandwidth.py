"""The improved Sheather–Jones bandwidth (Botev, Grotowski and Kroese, 2010).

It assumes no normal shape, so it keeps modes apart. It works on data scaled to the unit
interval, so that bandwidth(a·x) = a·bandwidth(x).
"""

import math

import numpy as np
from scipy.fft import dct
from scipy.optimize import brentq

from chfdm_cli.arrays import Floats

_BINS = 2**14
_STAGES = 7
_DAMPED = 150  # a frequency whose damping has this exponent adds nothing
_FARTHEST = 100  # in robust standard deviations: farther outliers would swamp the bins


def data_range(values: Floats) -> tuple[float, float]:
    median, radius = float(np.median(values)), _FARTHEST * _robust_std(values)
    return max(float(values.min()), median - radius), min(float(values.max()), median + radius)


def bandwidth(values: Floats) -> float:
    low, high = data_range(values)
    low, span = low - (high - low) / 4, 1.5 * (high - low)
    counts = np.histogram((values - low) / span, bins=_BINS, range=(0, 1))[0]
    power = (dct(counts / len(values))[1:] / 2) ** 2
    squared_frequencies = (math.pi * np.arange(1, _BINS)) ** 2

    def roughness(derivative: int, variance: float) -> float:
        """The squared L² norm of a derivative of the estimate with this kernel variance."""
        felt = squared_frequencies[: 2 + int(math.sqrt(_DAMPED / variance) / math.pi)]
        terms = (
            felt**derivative * power[: len(felt)] * np.exp(-np.minimum(felt * variance, _DAMPED))
        )
        return max(2 * float(terms.sum()), 1e-200)

    def mismatch(variance: float) -> float:
        norm = roughness(_STAGES, variance)
        for derivative in range(_STAGES - 1, 1, -1):
            constant = (1 + 2 ** -(derivative + 0.5)) / 3 * math.prod(range(1, 2 * derivative, 2))
            pilot = (constant / (len(values) * math.sqrt(math.pi / 2) * norm)) ** (
                2 / (3 + 2 * derivative)
            )
            norm = roughness(derivative, pilot)
        return float(variance - (2 * len(values) * math.sqrt(math.pi) * norm) ** -0.4)

    trials = np.geomspace((2 / _BINS) ** 2, 0.1, 30)
    if mismatch(trials[0]) >= 0:
        return span * math.sqrt(trials[0])
    for below, above in zip(trials, trials[1:], strict=False):
        if mismatch(above) >= 0:
            return span * math.sqrt(brentq(mismatch, below, above, xtol=1e-18))
    # A handful of samples has no fixed point. Silverman's rule is as good as any there.
    return float(0.9 * _robust_std(values) * len(values) ** -0.2)


def _robust_std(values: Floats) -> float:
    lower, upper = np.quantile(values, [0.25, 0.75])
    return float((upper - lower) / 1.349 or values.std())
