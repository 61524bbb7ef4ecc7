"""Puts the conditional estimator to work on a config's own grids."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from chfdm_cli.config.schema import Config
from chfdm_cli.estimators.conditional.noise import SheetNoise
from chfdm_cli.estimators.conditional.paths import KEPT_NORMALS
from chfdm_cli.estimators.conditional.sampler import Sampler
from chfdm_cli.estimators.conditional.window import best_start
from chfdm_cli.forks import fork_safe_lock
from chfdm_cli.problem.grid import Grid
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.schemes.own import OwnScheme
from chfdm_cli.solvers.stepper import StepError
from chfdm_cli.studies.base import joined, working_bytes
from chfdm_cli.studies.density.target import PointMassError, density_time, refuse_if_constant

# Closer together where Z is likely. A ladder's distances need the tails less than a density does.
FIRST_NODES = (-5, -3.55, -2.45, -1.55, -0.75, 0, 0.75, 1.55, 2.45, 3.55, 5)
_LADDER_NODES = (-4.2, -2.5, -1.9, -1.15, -0.68, 0, 0.68, 1.15, 1.9, 2.5, 4.2)
_FEWEST_WINDOW_STEPS = 2  # t may lie between the last two
_NOISE_SOLVES = 0.5  # the cost of drawing a path's noise
_LAW_NODE_STEPS = 2e4  # the cost of finding one sample's law
_PILOT_LOCK = fork_safe_lock()


def sampler(config: Config, grids: Sequence[Grid], start: int = 0) -> Sampler:
    """With its pilot run. `start` is the first step of the direction's window."""
    with _PILOT_LOCK:
        return _sampler(config, tuple(grids), start)


@lru_cache(maxsize=2)
def _sampler(config: Config, grids: tuple[Grid, ...], start: int) -> Sampler:
    nodes = FIRST_NODES if len(grids) == 1 else _LADDER_NODES
    found = Sampler(_noise(config, grids), config.density.place, nodes, start=start)
    refuse_if_constant(config, found.pilot.u)
    return found


def sampled_curves(sampler: Sampler, samples: range) -> Batch:
    """Each sample's plain value of u and its curve, with a column for each grid."""
    batches = []
    for paths, curves in sampler.curves(samples):
        counts = curves[0].counts
        batches.append(
            {
                "plain": paths.solve(np.zeros((*paths.z.shape, 1)))[: len(counts), :, 0],
                "node_count": counts,
                "node_z": curves[0].z,
                "node_u": np.stack([one.u for one in curves], axis=1),
            }
        )
    return joined(batches)


def window_share(config: Config, grids: Sequence[Grid], start: int) -> float:
    return 1 - start / max(_noise(config, grids).steps, 1)


def sampling_cost(config: Config, grids: Sequence[Grid], start: int = 0) -> Cost:
    """Before refinement, which adds solves where g is steep."""
    node_steps = sum(grid.node_steps for grid in grids) * _noise(config, grids).steps / grids[-1].m
    return Cost(
        node_steps=(1 + window_share(config, grids, start) * len(FIRST_NODES)) * node_steps,
        stored_bytes=8 * (len(FIRST_NODES) + 1) * (len(grids) + 2),
        working_bytes=working_bytes(config.problem, grids, 1 + len(FIRST_NODES))
        + 8 * 2 * KEPT_NORMALS
        + 8 * 10 * node_steps,  # and the pilot's
    )


@lru_cache(maxsize=4)
def window_start(config: Config) -> int:
    """The first step of the window that gives the least error for the work, by a pilot."""
    grid = config.grid
    if isinstance(grid.method.scheme, OwnScheme):  # its memory cannot be copied
        return 0
    drawing = _NOISE_SOLVES * grid.node_steps * _noise(config, [grid]).steps / grid.m

    def work(start: int) -> float:
        return sampling_cost(config, [grid], start).node_steps + _LAW_NODE_STEPS + drawing

    try:
        return best_start(sampler(config, [grid]), _FEWEST_WINDOW_STEPS, work)
    except (PointMassError, StepError):  # the run itself will report it
        return 0


def _noise(config: Config, grids: Sequence[Grid]) -> SheetNoise:
    return SheetNoise(config.problem, config.seed, tuple(grids), density_time(config))
