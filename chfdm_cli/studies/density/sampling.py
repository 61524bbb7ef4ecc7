"""Sets up conditional Monte Carlo on a config's own grids, draws its samples, and says their cost.

A sample is a curve g(Z): u(t, x) as a function of one standard normal Z, with the rest of the noise
held fixed. It takes a solve at each *node* in Z. If Z involves only a last *window* of steps, from
the step `start` on, only those are solved again. `estimators/conditional/` has the method.

Work is counted in node-steps, each one step of one unknown of a grid.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from chfdm_cli.config.schema import Config
from chfdm_cli.estimators.conditional.noise import SheetNoise
from chfdm_cli.estimators.conditional.paths import MOST_CACHED_NORMALS
from chfdm_cli.estimators.conditional.sampler import Sampler
from chfdm_cli.estimators.conditional.window import best_start, window_starts
from chfdm_cli.forks import fork_safe_lock
from chfdm_cli.problem.grid import Grid
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.solvers.stepper import StepError
from chfdm_cli.studies.base import joined
from chfdm_cli.studies.costs import working_bytes
from chfdm_cli.studies.density.target import PointMassError, density_time, refuse_if_constant

# They are empirical, and closer together where Z is likely. A ladder's distances need the tails
# less than a density does. Both have as many.
FIRST_NODES = (-5, -3.55, -2.45, -1.55, -0.75, 0, 0.75, 1.55, 2.45, 3.55, 5)
_LADDER_NODES = (-4.2, -2.5, -1.9, -1.15, -0.68, 0, 0.68, 1.15, 1.9, 2.5, 4.2)
_FEWEST_WINDOW_STEPS = 2  # t may lie between the last two
_NOISE_SOLVES = 0.25  # drawing a path's noise takes about this share of solving it
_LAW_NODE_STEPS = 8e3  # finding one sample's law takes about as long as this much solving
_PILOT_ARRAYS = 10  # an allowance for the direction and its pilot, in arrays of a path's normals
_PILOT_LOCK = fork_safe_lock()


def sampler(config: Config, grids: Sequence[Grid], start: int = 0) -> Sampler:
    """With its pilot run done, which one thread does for all."""
    with _PILOT_LOCK:
        return _sampler(config, tuple(grids), start)


@lru_cache(maxsize=2)
def _sampler(config: Config, grids: tuple[Grid, ...], start: int) -> Sampler:
    nodes = FIRST_NODES if len(grids) == 1 else _LADDER_NODES
    made = Sampler(_noise(config, grids), config.density.place, nodes, start=start)
    refuse_if_constant(config, made.pilot.u)
    return made


def sampled_curves(sampler: Sampler, samples: range) -> Batch:
    """The arrays of stored_curves.py, and each sample's `plain` u(t, x) as (sample, grid)."""
    batches = []
    for paths, curves in sampler.curves(samples):
        counts, no_shifts = curves[0].counts, np.zeros((*paths.z.shape, 1))
        batches.append(
            {
                "plain": paths.solve(no_shifts)[: len(counts), :, 0],
                "node_count": counts,
                "node_z": curves[0].z,
                "node_u": np.stack([one.u for one in curves], axis=1),
            }
        )
    return joined(batches)


def window_share(config: Config, grids: Sequence[Grid], start: int) -> float:
    """Of the steps up to t."""
    return 1 - start / max(_noise(config, grids).steps, 1)


def sampling_cost(config: Config, grids: Sequence[Grid], start: int = 0) -> Cost:
    """Of one sample at its first nodes. Refinement adds solves where g is steep."""
    whole = sum(grid.node_steps for grid in grids)
    one_solve = whole * _noise(config, grids).steps / grids[-1].m  # it stops at t
    values = len(FIRST_NODES) + 1  # with the plain one
    cache_bytes = 8 * 2 * MOST_CACHED_NORMALS  # and the copy that refinement gathers from it
    sheets = config.problem.noise.sheet_shape(grids[-1])[0]
    pilot_bytes = 8 * _PILOT_ARRAYS * sheets * one_solve
    return Cost(
        node_steps=(1 + window_share(config, grids, start) * len(FIRST_NODES)) * one_solve,
        stored_bytes=8 * values * (len(grids) + 2),  # u on each grid, z, and the node's index
        working_bytes=working_bytes(config.problem, grids, values) + cache_bytes + pilot_bytes,
    )


def possible_starts(config: Config) -> list[int]:
    """All that `window_start` chooses from."""
    return window_starts(_noise(config, [config.grid]).steps, _FEWEST_WINDOW_STEPS)


@lru_cache(maxsize=4)
def window_start(config: Config) -> int:
    """The first step of the window that gives the least error for the work, by a pilot."""
    grid = config.grid
    one_solve = grid.node_steps * _noise(config, [grid]).steps / grid.m

    def work(start: int, nodes: float) -> float:
        solves = _NOISE_SOLVES + 1 + window_share(config, [grid], start) * nodes
        return solves * one_solve + _LAW_NODE_STEPS

    try:
        return best_start(sampler(config, [grid]), _FEWEST_WINDOW_STEPS, work)
    except (PointMassError, StepError):  # the run itself will report it
        return 0


def _noise(config: Config, grids: Sequence[Grid]) -> SheetNoise:
    return SheetNoise(config.problem, config.seed, tuple(grids), density_time(config))
