"""Whole paths and whole increments, for callers who want them in memory."""

import math

import numpy as np

from chfdm_cli.config.schema import Equation
from chfdm_cli.numerics.entry_points import aligned_zeros, width_for
from chfdm_cli.numerics.grid import Floats, Grid, Integers
from chfdm_cli.numerics.noise import Sheet, blocks, chunk_steps
from chfdm_cli.numerics.stepper import Stepper


def solve_paths(equation: Equation, grid: Grid, increments: Floats) -> Floats:
    """From Δβ (sample, step, interior node) to u (sample, time, node)."""
    paths = np.empty((len(increments), grid.m + 1, grid.n + 1))
    width = width_for(len(increments))
    length = min(grid.m, chunk_steps(grid, width))
    buffer = aligned_zeros(length, grid.n, width)
    for place, lanes in blocks(len(increments), width):
        stepper, used = Stepper(equation, grid, lanes), place.stop - place.start
        paths[place, 0] = stepper.state[:, 0]
        for step in range(0, grid.m, length):
            normals = buffer[: grid.m - step]
            normals[:, 1:] = increments[lanes, step : step + length].transpose(1, 2, 0)
            normals /= math.sqrt(grid.tau)
            paths[place, step + 1 : step + 1 + length] = stepper.trace(normals).transpose(2, 0, 1)[
                :used
            ]
    return paths


def sheet_increments(sheet: Sheet, samples: Integers) -> Floats:
    """Δβ (sample, step, interior node)."""
    grid = sheet.grid
    increments = np.empty((len(samples), grid.m, grid.n - 1))
    for place, lanes in blocks(len(samples), width_for(len(samples))):
        step = 0
        for normals in sheet.chunks(samples[lanes]):
            used = normals[:, 1 : grid.n, : place.stop - place.start]
            increments[place, step : step + len(used)] = math.sqrt(grid.tau) * used.transpose(
                2, 0, 1
            )
            step += len(used)
    return increments
