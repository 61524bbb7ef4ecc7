"""Whole paths and whole Brownian increments in memory, for `chfdm.solve` and `chfdm.increments`.

A user's increments Δβ have variance τ, and there is one for each site of the noise. The solver's
normals are Δβ/√τ, laid out in chunks with a place for every cell (noise.py). This file converts.
"""

import math

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.simd.blocks import aligned_zeros
from chfdm_cli.solvers.noise import Sheet, chunk_steps, groups
from chfdm_cli.solvers.stepper import Stepper, block_width


def increment_cells(sheet: Sheet) -> Integers:
    """Where each of a step's increments lies among its normals, shaped as the increments are.

    A noise with several sheets, such as a flux for each axis, has all its increments in one row.
    """
    noise = sheet.problem.noise
    shape = noise.sheet_shape(sheet.grid)
    positions = np.arange(math.prod(shape), dtype=np.float64).reshape(shape)
    by_sheet = noise.cells(sheet.grid, positions)
    if len(by_sheet) == 1:
        return by_sheet[0].astype(np.int64)
    return np.concatenate([cells.ravel() for cells in by_sheet]).astype(np.int64)


def solve_paths(sheet: Sheet, increments: Floats, initial: Floats | None) -> Floats:
    """From Δβ (sample, step, count…) to u (sample, time, nodes…).

    The sheet gives only the problem, the grid and, without `initial`, any random initial data.
    """
    problem, grid, cells = sheet.problem, sheet.grid, increment_cells(sheet)
    steps = grid.m - sheet.first_step
    paths = np.empty((len(increments), steps + 1, *grid.node_shape))
    width = block_width(grid, len(increments))
    chunk = min(steps, chunk_steps(grid, width))
    buffer = aligned_zeros(chunk, 1, math.prod(problem.noise.sheet_shape(grid)), width)
    for rows, lanes in groups(len(increments), width, width):
        used = rows.stop - rows.start  # any further lanes are spare
        start = sheet.initial(lanes, grid) if initial is None else initial[lanes]
        stepper = Stepper(problem, grid, lanes, initial=start)
        paths[rows, 0] = np.moveaxis(stepper.state, -1, 0)[:used]
        for step in range(0, steps, chunk):
            normals = buffer[: steps - step]
            normals[:, 0, cells] = np.moveaxis(increments[lanes, step : step + chunk], 0, -1)
            normals /= math.sqrt(grid.tau)
            states = np.moveaxis(stepper.trace(normals), -1, 0)
            paths[rows, step + 1 : step + 1 + chunk] = states[:used]
    return paths


def sheet_increments(sheet: Sheet, samples: Integers, steps: range | None = None) -> Floats:
    """The Δβ (sample, step, count…) that drive these samples in every experiment, in all their
    steps or in some."""
    grid, cells = sheet.grid, increment_cells(sheet)
    if steps is None:
        steps = range(sheet.first_step, grid.m)
    width = block_width(grid, len(samples))
    increments = np.empty((len(samples), len(steps), *cells.shape))
    for rows, lanes in groups(len(samples), width, width):
        used, step = rows.stop - rows.start, 0
        for normals in sheet.chunks(samples[lanes], steps.stop, steps.start, even_unused=True):
            by_sample = np.moveaxis(normals[:, 0, cells], -1, 0)[:used]
            increments[rows, step : step + len(normals)] = math.sqrt(grid.tau) * by_sample
            step += len(normals)
    return increments
