"""Chooses whether conditional Monte Carlo should condition only on a last window of steps.

Each sample is solved at several values of Z, the component of its noise along a direction d. If d
is zero before the window, the earlier steps are solved once, and not at each Z. Late noise does not
choose between the modes of a law, so u also depends more gently on Z. In return Z explains less of
u, and each sample is noisier.

N samples, each with the error e and the work w, reach the error e/√N = e·√w/√(total work). So a
pilot run measures e for several windows, and the least e·√w wins. The thresholds are empirical.
They affect the cost alone, since every window gives an unbiased density.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chfdm_cli.estimators.by_dimension import ByDimension
from chfdm_cli.estimators.conditional.sampler import Sampler, mass_deviations

_DIVISORS = (2, 4, 8, 16, 32, 64)  # the windows that are tried are 1/2 … 1/64 of the steps
_GOOD_SAMPLE_ERROR = 0.15  # in L¹. Under it, the whole path is taken without a trial.
_HANDICAP = 0.8  # the pilot is small, so a window must beat the whole path by this factor
_PILOT_SAMPLES = ByDimension(line=96, beyond=8)
_FLAT = 1e-6  # a smaller ∂u/∂Z, over the range of u, means that no noise acts in the window


def best_start(whole: Sampler, fewest_steps: int, work: Callable[[int], float]) -> int:
    """The best window's first step, or 0 for the whole path.

    `whole` is the sampler without a window, and `work` gives w for a first step.
    """
    if whole.sample_error < _GOOD_SAMPLE_ERROR:
        return 0

    def error_for_equal_work(start: int) -> float:
        error = _sample_error(replace(whole, start=start)) * math.sqrt(work(start))
        return _HANDICAP * error if start == 0 else error

    steps = whole.noise.steps
    starts = [steps - steps // k for k in _DIVISORS if steps // k >= fewest_steps]
    return min([0, *starts], key=error_for_equal_work)


def _sample_error(sampler: Sampler) -> float:
    """e, as the sum over the cells in y of the standard deviation of a sample's mass there.

    A mean L¹ distance could not pass 2. This still grows when the samples' laws seldom overlap.
    """
    curves = sampler.pilot_curves(_PILOT_SAMPLES.at(sampler.noise.finest.dimension))
    finest = curves[-1]
    if not finest.typical_slope() > _FLAT * np.ptp(finest.u):
        return math.inf
    deviations = mass_deviations(curves, sampler.noise.weights)
    return float(np.sqrt(np.mean(deviations**2, axis=0)).sum())
