"""Chooses the last window of steps to which the direction is confined.

The steps before it are solved once, not at each Z. Late noise does not choose between modes, so
g stays gentle too. In return each sample is noisier. The error after a given time is proportional
to one sample's error times the square root of its work, so the least such product wins.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chfdm_cli.estimators.conditional.sampler import Sampler, mass_deviations

_DIVISORS = (2, 4, 8, 16, 32, 64)
_GOOD_SPREAD = 0.15  # of one sample, under which the whole path is kept untried
_LEAST_GAIN = 0.8  # the pilot is small, so a window must win clearly
_PILOT_SAMPLES = {1: 96, 2: 8}  # by dimension


def best_start(whole: Sampler, fewest_steps: int, work: Callable[[int], float]) -> int:
    """The window's first step, or 0 for the whole path. `work` is a sample's, given that step."""
    if whole.spread < _GOOD_SPREAD:
        return 0
    steps = whole.noise.steps
    starts = [steps - steps // k for k in _DIVISORS if steps // k >= fewest_steps]
    prices = {
        start: _sample_error(replace(whole, start=start)) * math.sqrt(work(start))
        for start in (0, *starts)
    }
    prices[0] *= _LEAST_GAIN
    return min(prices, key=prices.__getitem__)


def _sample_error(sampler: Sampler) -> float:
    """In L¹, by the root mean square, which still grows when the laws seldom overlap."""
    curves = sampler.pilot_curves(_PILOT_SAMPLES[sampler.noise.finest.dimension])
    if not curves[-1].typical_slope() > 1e-6 * np.ptp(curves[-1].u):  # no noise acts in the window
        return math.inf
    deviations = mass_deviations(curves, sampler.noise.weights)
    return float(np.sqrt(np.mean(deviations**2, axis=0)).sum())
