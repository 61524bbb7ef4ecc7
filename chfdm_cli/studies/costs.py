"""What solving costs in memory and in time, for a study's forecast."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from chfdm_cli.config.schema import Config
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.compile_cache import without_compiling
from chfdm_cli.solvers.noise import Sheet, group_size, groups
from chfdm_cli.solvers.stepper import StepError, block_width, engine_for

_CHUNK_BYTES = 40e6  # a chunk of noise, its coarser copies and its history
# The test of stability takes a step of every mode in NumPy, with this many arrays of the grid's
# size. It does not run beside the solver, but it may take more than a compiled engine does.
_STABILITY_ARRAYS = 13
_MOST_TRIAL_CELLS = 2**21  # far more than the caches hold, so a larger grid costs as much a node


def working_bytes(problem: Problem, grids: Sequence[Grid], solves: int = 1) -> float:
    """What a worker needs, or if that is less, what the warnings about its grids do."""
    unknowns = max(math.prod(grid.shape) for grid in grids)
    return max(_worker_bytes(problem, grids, solves), 8 * _STABILITY_ARRAYS * unknowns)


def _worker_bytes(problem: Problem, grids: Sequence[Grid], solves: int) -> float:
    """The memory of one worker. `solves` is how many times each sample is solved at once."""
    samples = solves * min(map(group_size, grids))
    return _CHUNK_BYTES + sum(
        engine_for(problem, grid).working_bytes(problem, grid, samples) for grid in grids
    )


def seconds_per_step(config: Config, grid: Grid, samples: int, trial: float = 0.15) -> float:
    """For one of so many samples, noise included. It is timed for `trial` seconds of CPU.

    A very large grid is timed on a coarser one, so that a forecast is quick and takes no gigabytes.
    """
    timed = grid
    while math.prod(timed.cell_shape) > _MOST_TRIAL_CELLS:
        most = max(timed.cell_shape)
        halved = (replace(axis, n=most // 2) if axis.n == most else axis for axis in timed.axes)
        timed = replace(timed, axes=tuple(halved))
    seconds = without_compiling(lambda: _seconds_per_step(config, timed, samples, trial))
    return seconds * grid.node_steps / timed.node_steps


def _seconds_per_step(config: Config, grid: Grid, samples: int, trial: float) -> float:
    """A sample is set up once, so each step bears 1/m of that, however few the trial takes."""
    sheet = Sheet(config.problem, config.seed, grid, pilot=True)
    _, lanes = next(groups(samples, group_size(grid), block_width(grid, LANES)))
    sheet.stepper(lanes)  # its constants are worked out only once
    steps, setups, start = 0, [], time.thread_time()
    with suppress(StepError):  # the run itself will report it
        while time.thread_time() - start < trial:
            before = time.thread_time()
            stepper = sheet.stepper(lanes)
            setups.append(time.thread_time() - before)
            for normals in sheet.chunks(lanes):
                steps += len(normals)
                stepper.advance(normals)
                if time.thread_time() - start > trial:
                    break
    stepping = time.thread_time() - start - sum(setups)
    return (stepping / steps + sum(setups) / len(setups) / grid.m) / len(lanes)
