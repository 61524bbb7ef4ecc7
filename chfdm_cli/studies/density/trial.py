"""Measures what a density will cost, by making a few of its samples, refinement and all."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from chfdm_cli.config.schema import Config
from chfdm_cli.problem.grid import Grid
from chfdm_cli.runner.study import Cost
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.compile_cache import without_compiling
from chfdm_cli.solvers.stepper import StepError
from chfdm_cli.studies.base import SchemeStudy
from chfdm_cli.studies.density.sampling import FIRST_NODES, sampled_curves, sampler, sampling_cost
from chfdm_cli.studies.density.target import PointMassError

_NODE_STEPS, _MOST_SAMPLES = 5e6, 128
_MOST_PILOT_NODE_STEPS = {1: 5e8, 2: 1e7}  # by dimension; a forecast must come at once


@dataclass(frozen=True)
class Trial:
    cost: Cost
    seconds_per_node_step: float


def ladders_cost(config: Config, ladders: tuple[tuple[Grid, ...], ...]) -> Cost:
    costs = [sampling_cost(config, grids) for grids in ladders]
    return Cost(
        node_steps=sum(cost.node_steps for cost in costs),
        stored_bytes=sum(cost.stored_bytes for cost in costs),
        working_bytes=sum(cost.working_bytes for cost in costs),
    )


def trial(study: SchemeStudy, ladders: tuple[tuple[Grid, ...], ...], window: int = 0) -> Trial:
    """`window` is the first step of the direction's window."""
    if LANES * study.cost().node_steps <= _MOST_PILOT_NODE_STEPS[study.config.dimension]:
        with suppress(PointMassError, StepError):  # the run itself will report it
            return _cached_trial(study.config, ladders, window)
    return Trial(study.cost(), SchemeStudy.seconds_per_node_step(study))


@lru_cache(maxsize=2)
def _cached_trial(config: Config, ladders: tuple[tuple[Grid, ...], ...], window: int) -> Trial:
    for grids in ladders:
        sampler(config, grids, window)
    return without_compiling(lambda: _trial(config, ladders, window))


def _trial(config: Config, ladders: tuple[tuple[Grid, ...], ...], window: int) -> Trial:
    least, total = ladders_cost(config, ladders), config.density.samples
    count = min(total, _MOST_SAMPLES, LANES * (1 + int(_NODE_STEPS / least.node_steps / LANES)))
    spread = range(0, total, total // count)[:count]  # later samples are refined further
    node_steps = stored_bytes = seconds = 0.0
    for grids in ladders:
        ready, start = sampler(config, grids, window), time.perf_counter()
        batch = sampled_curves(ready, spread)
        seconds += (time.perf_counter() - start) / count
        solves = (1 + batch["node_count"].mean()) / (1 + len(FIRST_NODES))
        node_steps += solves * sampling_cost(config, grids, window).node_steps
        # Each node also has a place in its axis's index.
        stored_bytes += sum(rows.nbytes for rows in (*batch.values(), batch["node_z"])) / count
    cost = replace(least, node_steps=node_steps, stored_bytes=stored_bytes)
    return Trial(cost, seconds / node_steps)
