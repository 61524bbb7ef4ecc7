"""Chooses the pieces of a run that are replayed to check a user's scheme.

They should cover every grid and every time, and yet cost little beside the run. A short path is
replayed whole. Of a long one, a few steps are replayed from the start and from each of several
*stops*: steps at which the run keeps its solver state for this purpose. The limits are empirical.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from chfdm_cli.problem.grid import Grid
from chfdm_cli.runner.study import Progress, Study
from chfdm_cli.simd.blocks import LANES

# The steps of one excerpt. The second is the first that can use what a scheme keeps in its memory.
FEWEST_STEPS, _MOST_STEPS = 2, 64
_FEWEST_STOPS, _MOST_STOPS = 2, 16
_STATES_BYTES = 32e6  # that the stops' states may add to a result
_REPLAYED_SHARE = 8  # together, a long path's excerpts are about one in so many of its steps
_CHEAP_VALUES = 1024  # NumPy steps a block of so many values about as quickly as one sample
_MANY_SAMPLES = 4 * LANES  # with so many, one whole path is a small share of the run


@dataclass(frozen=True)
class Excerpt:
    """Some steps of some samples, from u₀ or from a state that a run reached."""

    grid: int  # its index in the study's `own_scheme_grids`
    samples: range
    steps: int
    after: Progress | None = None

    @property
    def start(self) -> int:
        return self.after.step if self.after else 0


def opening_excerpts(study: Study, steps: int | None = None) -> list[Excerpt]:
    """One from u₀ on each grid. Unless `steps` is given, it is the whole path if that is short."""
    if steps is None and stops(study):
        steps = excerpt_steps(study)
    excerpts = []
    for index, grid in enumerate(study.own_scheme_grids()):
        is_small = LANES * math.prod(grid.shape) <= _CHEAP_VALUES
        samples = range(LANES if is_small else 1)
        whole = grid.m - study.config.problem.first_step(grid)
        excerpts.append(Excerpt(index, samples, whole if steps is None else min(steps, whole)))
    return excerpts


def excerpt_after(study: Study, samples: range, state: Progress, steps: int) -> Excerpt:
    """Only a study with stages has states, and it has only one grid."""
    return Excerpt(grid=0, samples=samples, steps=min(steps, study.steps - state.step), after=state)


def excerpt_steps(study: Study) -> int:
    """The length of each excerpt from a long path."""
    return int(np.clip(study.steps // (_REPLAYED_SHARE * _MOST_STOPS), FEWEST_STEPS, _MOST_STEPS))


def stops(study: Study) -> list[int]:
    """Evenly spaced, the last just before the end. There are none if the path is short."""
    if study.steps <= _MOST_STEPS:  # as for every study that has no stages
        return []
    (grid,) = study.own_scheme_grids()
    if _is_short(replace(grid, m=study.steps), study.samples):
        return []
    state_bytes = 8 * study.block * math.prod(grid.shape)
    count = int(np.clip(_STATES_BYTES / state_bytes, _FEWEST_STOPS, _MOST_STOPS))
    last = study.steps - FEWEST_STEPS
    return [last * k // count for k in range(1, count + 1)]


def _is_short(grid: Grid, samples: int) -> bool:
    """Both count: each step has Python's overhead, and each node-step its arithmetic."""
    if samples >= _MANY_SAMPLES:
        return grid.m <= 8192 and grid.node_steps <= 2e7
    return grid.m <= 512 and grid.node_steps <= 4e6
