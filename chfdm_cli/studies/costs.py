"""What solving costs in memory and in time, for a study's forecast."""

import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from chfdm_cli.config.schema import Config
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.compile_cache import without_compiling
from chfdm_cli.solvers.noise import Sheet, group_size
from chfdm_cli.solvers.stepper import StepError, engine_for

_CHUNK_BYTES = 40e6  # a chunk of noise, its coarser copies and its history


def working_bytes(problem: Problem, grids: Sequence[Grid], solves: int = 1) -> float:
    """The memory of one worker. `solves` is how many times each sample is solved at once."""
    samples = solves * min(map(group_size, grids))
    return _CHUNK_BYTES + sum(
        engine_for(problem, grid).working_bytes(grid, samples) for grid in grids
    )


def seconds_per_step(config: Config, grid: Grid, trial: float = 0.15) -> float:
    """For one sample, noise included. It is measured now, for `trial` seconds of processor time."""
    return without_compiling(lambda: _seconds_per_step(config, grid, trial))


def _seconds_per_step(config: Config, grid: Grid, trial: float) -> float:
    sheet = Sheet(config.problem, config.seed, grid, pilot=True)
    lanes = np.arange(group_size(grid))
    sheet.stepper(lanes)  # its constants are worked out only once
    steps, start = 0, time.thread_time()
    with suppress(StepError):  # the run itself will report it
        while time.thread_time() - start < trial:
            stepper = sheet.stepper(lanes)
            for normals in sheet.chunks(lanes):
                steps += len(normals)
                stepper.advance(normals)
                if time.thread_time() - start > trial:
                    break
    return (time.thread_time() - start) / (steps * len(lanes))
