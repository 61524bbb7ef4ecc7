"""Chooses the last window of steps to which the direction is confined.

The steps before it are solved once, not at each Z. Late noise does not choose between modes, so
g stays gentle too.
"""

import math
from functools import lru_cache

import numpy as np

from chfdm_cli.config.schema import Config
from chfdm_cli.problem.schemes import OwnScheme
from chfdm_cli.solvers.stepper import StepError
from chfdm_cli.studies.density.direction import steps_needed
from chfdm_cli.studies.density.sampler import sampler, sampling_cost
from chfdm_cli.studies.density.target import PointMassError

_DIVISORS = (2, 4, 8, 16, 32, 64)
_FEWEST_STEPS = 2  # t may lie between the last two
_GOOD_SPREAD = 0.15  # of one sample, under which the whole path is kept untried
_LEAST_GAIN = 0.8
_PILOT_SAMPLES = {1: 96, 2: 8}
_NOISE_SOLVES = 0.5  # the cost of drawing a path's noise
_LAW_NODE_STEPS = 2e4  # the cost of finding one sample's law


@lru_cache(maxsize=4)
def window_start(config: Config) -> int:
    """The first step of the window that gives the least error for the work, by a pilot."""
    grid, steps = config.grid, steps_needed(config, [config.grid])
    if isinstance(grid.method.scheme, OwnScheme):  # its memory cannot be copied
        return 0
    try:
        whole = sampler(config, [grid])
        if whole.spread < _GOOD_SPREAD:
            return 0

        def price(start: int) -> float:
            work = sampling_cost(config, [grid], start).node_steps + _LAW_NODE_STEPS
            work += _NOISE_SOLVES * grid.node_steps * steps / grid.m
            spread = whole.pilot_spread(start, _PILOT_SAMPLES[grid.dimension])
            return spread * math.sqrt(work) * (1 if start else _LEAST_GAIN)

        starts = [0, *(steps - steps // k for k in _DIVISORS if steps // k >= _FEWEST_STEPS)]
        return starts[int(np.argmin(list(map(price, starts))))]
    except (PointMassError, StepError):  # the run itself will report it
        return 0
