"""Chooses whether conditional Monte Carlo should condition only on a last window of steps.

Each sample is solved at several values of Z, the component of its noise along a direction d. If d
is zero before the window, the earlier steps are solved once, and not at each Z. Late noise does not
choose between the modes of a law, so u also depends more gently on Z. In return Z explains less of
u, and each sample is noisier.

N samples, each with the error e and the work w, reach the error e/√N = e·√w/√(total work). So a
pilot run measures e for several windows, and the least e·√w wins. It refines its curves as a run
would, since a steep curve takes several times the nodes, and looks too smooth without them. The
thresholds are empirical. They affect the cost alone, since every window gives an unbiased density.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.by_dimension import ByDimension
from chfdm_cli.estimators.conditional.curves import Curves
from chfdm_cli.estimators.conditional.sampler import Sampler, mass_deviations

_DIVISORS = (2, 4, 8, 16, 32, 64)  # the windows that are tried are 1/2 … 1/64 of the steps
_GOOD_SAMPLE_ERROR = 0.15  # in L¹. Under it, the whole path is taken without a trial.
_PILOT_SAMPLES = ByDimension(line=96, beyond=8)
_TYPICAL_SAMPLE = 1024  # the pilot's samples are numbered from here, which sets their refinement
_FLAT = 1e-6  # a smaller ∂u/∂Z, over the range of u, means that no noise acts in the window


def window_starts(steps: int, fewest_steps: int) -> list[int]:
    """The first step of each window that is tried. 0 stands for the whole path."""
    return [0, *(steps - steps // k for k in _DIVISORS if steps // k >= fewest_steps)]


def best_start(whole: Sampler, fewest_steps: int, work: Callable[[int, float], float]) -> int:
    """The first step of the best window.

    `whole` is the sampler without a window. `work` gives w, for a first step and a mean count of
    nodes.
    """
    if whole.sample_error < _GOOD_SAMPLE_ERROR:
        return 0
    count = _PILOT_SAMPLES.at(whole.noise.finest.dimension)
    samples = range(_TYPICAL_SAMPLE, _TYPICAL_SAMPLE + count)

    def error_for_equal_work(start: int) -> float:
        sampler = replace(whole, start=start)
        if not sampler.pilot.typical_slope() > _FLAT * np.ptp(sampler.pilot.u):
            return math.inf
        curves = sampler.refined_pilot_curves(samples)
        nodes = float(curves[-1].counts.mean())
        return _sample_error(curves, whole.noise.weights) * math.sqrt(work(start, nodes))

    return min(window_starts(whole.noise.steps, fewest_steps), key=error_for_equal_work)


def _sample_error(curves: list[Curves], weights: Floats) -> float:
    """e, as the sum over the cells in y of the standard deviation of a sample's mass there.

    A mean L¹ distance could not pass 2. This still grows when the samples' laws seldom overlap.
    """
    deviations = mass_deviations(curves, weights)
    return float(np.sqrt(np.mean(deviations**2, axis=0)).sum())
