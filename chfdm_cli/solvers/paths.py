"""Whole paths and whole increments, for callers who want them in memory."""

import math

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.simd.blocks import aligned_zeros
from chfdm_cli.solvers.noise import Sheet, chunk_steps, groups
from chfdm_cli.solvers.stepper import Stepper, block_width


def increment_cells(sheet: Sheet) -> Integers:
    """The cell of each of a step's increments. Those of several sheets stand in one row."""
    noise, shape = sheet.problem.noise, sheet.problem.noise.sheet_shape(sheet.grid)
    parts = noise.cells(sheet.grid, np.arange(math.prod(shape), dtype=np.float64).reshape(shape))
    cells = parts[0] if len(parts) == 1 else np.concatenate([part.ravel() for part in parts])
    return cells.astype(np.int64)


def solve_paths(sheet: Sheet, increments: Floats, initial: Floats | None) -> Floats:
    """From Δβ (sample, step, count…) to u (sample, time, nodes…).

    The sheet gives only the problem, the grid and, without `initial`, any random initial data.
    """
    problem, grid, cells = sheet.problem, sheet.grid, increment_cells(sheet)
    paths = np.empty((len(increments), grid.m + 1, *grid.node_shape))
    width = block_width(grid, len(increments))
    length = min(grid.m, chunk_steps(grid, width))
    buffer = aligned_zeros(length, 1, math.prod(problem.noise.sheet_shape(grid)), width)
    for place, lanes in groups(len(increments), width, width):
        start = sheet.initial(lanes, grid) if initial is None else initial[lanes]
        stepper, used = Stepper(problem, grid, lanes, initial=start), place.stop - place.start
        paths[place, 0] = np.moveaxis(stepper.state, -1, 0)[:used]
        for step in range(0, grid.m, length):
            normals = buffer[: grid.m - step]
            normals[:, 0, cells] = np.moveaxis(increments[lanes, step : step + length], 0, -1)
            normals /= math.sqrt(grid.tau)
            states = np.moveaxis(stepper.trace(normals), -1, 0)
            paths[place, step + 1 : step + 1 + length] = states[:used]
    return paths


def sheet_increments(sheet: Sheet, samples: Integers) -> Floats:
    """Δβ (sample, step, count…)."""
    grid, cells = sheet.grid, increment_cells(sheet)
    width = block_width(grid, len(samples))
    increments = np.empty((len(samples), grid.m, *cells.shape))
    for place, lanes in groups(len(samples), width, width):
        step = 0
        for normals in sheet.chunks(samples[lanes], even_unused=True):
            used = np.moveaxis(normals[:, 0, cells], -1, 0)[: place.stop - place.start]
            increments[place, step : step + len(normals)] = math.sqrt(grid.tau) * used
            step += len(normals)
    return increments
