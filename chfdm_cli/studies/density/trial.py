"""Forecasts the cost of a conditional density, by drawing a few of its samples.

Each sample takes more solves where u depends steeply on the noise, so no formula gives the cost.
Work is counted in node-steps, each one step of one unknown.
"""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from chfdm_cli.config.schema import Config
from chfdm_cli.estimators.by_dimension import ByDimension
from chfdm_cli.problem.grid import Grid
from chfdm_cli.runner.study import Cost
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.compile_cache import without_compiling
from chfdm_cli.solvers.stepper import StepError
from chfdm_cli.studies.base import SchemeStudy
from chfdm_cli.studies.density.sampling import FIRST_NODES, sampled_curves, sampler, sampling_cost
from chfdm_cli.studies.density.target import PointMassError

# For each ladder, the grids that one sheet drives together. A single density has one of one grid.
Ladders = tuple[tuple[Grid, ...], ...]

_TRIAL_WORK, _MOST_SAMPLES = 5e6, 128  # a trial takes whole blocks of samples, up to about these
# If one block would take more, there is no trial, since a forecast must come at once.
_MOST_BLOCK_WORK = ByDimension(line=5e8, beyond=1e7)


@dataclass(frozen=True)
class Trial:
    cost: Cost
    seconds_per_node_step: float


def ladders_cost(config: Config, ladders: Ladders) -> Cost:
    """Without a trial, and so without those further solves."""
    costs = [sampling_cost(config, grids) for grids in ladders]
    return Cost(
        node_steps=sum(cost.node_steps for cost in costs),
        stored_bytes=sum(cost.stored_bytes for cost in costs),
        working_bytes=sum(cost.working_bytes for cost in costs),
    )


def trial(study: SchemeStudy, ladders: Ladders, start: int = 0) -> Trial:
    """`start` is the first step of the window on which the samples are conditioned."""
    if LANES * study.cost().node_steps <= _MOST_BLOCK_WORK.at(study.config.dimension):
        with suppress(PointMassError, StepError):  # the run itself will report it
            return _cached_trial(study.config, ladders, start)
    return Trial(study.cost(), SchemeStudy.seconds_per_node_step(study))


@lru_cache(maxsize=2)
def _cached_trial(config: Config, ladders: Ladders, start: int) -> Trial:
    for grids in ladders:
        sampler(config, grids, start)  # its pilot run must not be timed
    return without_compiling(lambda: _timed_trial(config, ladders, start))


def _timed_trial(config: Config, ladders: Ladders, start: int) -> Trial:
    least, total = ladders_cost(config, ladders), config.density.samples
    blocks = 1 + int(_TRIAL_WORK / least.node_steps / LANES)
    count = min(total, _MOST_SAMPLES, LANES * blocks)
    samples = range(0, total, total // count)[:count]  # from all over: later ones get more nodes
    node_steps = stored_bytes = seconds = 0.0  # for one sample
    for grids in ladders:
        ready, began = sampler(config, grids, start), time.perf_counter()
        batch = sampled_curves(ready, samples)
        seconds += (time.perf_counter() - began) / count
        refinement = (1 + batch["node_count"].mean()) / (1 + len(FIRST_NODES))
        node_steps += refinement * sampling_cost(config, grids, start).node_steps
        index_bytes = batch["node_z"].nbytes  # the file also numbers the nodes
        stored_bytes += (sum(rows.nbytes for rows in batch.values()) + index_bytes) / count
    cost = replace(least, node_steps=node_steps, stored_bytes=stored_bytes)
    return Trial(cost, seconds / node_steps)
