"""Whole paths and whole increments, for callers who want them in memory."""

import math

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.blocks import aligned_zeros, width_for
from chfdm_cli.solvers.banded.stepper import Stepper
from chfdm_cli.solvers.noise import Sheet, chunk_steps, groups


def solve_paths(problem: Problem, grid: Grid, increments: Floats) -> Floats:
    """From Δβ (sample, step, interior node) to u (sample, time, node)."""
    paths = np.empty((len(increments), grid.m + 1, grid.n + 1))
    width = width_for(len(increments))
    length = min(grid.m, chunk_steps(grid, width))
    buffer = aligned_zeros(length, 1, grid.n, width)
    for place, lanes in groups(len(increments), width, width):
        stepper, used = Stepper(problem, grid, lanes), place.stop - place.start
        paths[place, 0] = stepper.state[:, 0]
        for step in range(0, grid.m, length):
            normals = buffer[: grid.m - step]
            normals[:, 0, 1:] = increments[lanes, step : step + length].transpose(1, 2, 0)
            normals /= math.sqrt(grid.tau)
            states = stepper.trace(normals).transpose(2, 0, 1)
            paths[place, step + 1 : step + 1 + length] = states[:used]
    return paths


def sheet_increments(sheet: Sheet, samples: Integers) -> Floats:
    """Δβ (sample, step, interior node)."""
    grid, width = sheet.grid, width_for(len(samples))
    increments = np.empty((len(samples), grid.m, grid.n - 1))
    for place, lanes in groups(len(samples), width, width):
        step = 0
        for normals in sheet.chunks(samples[lanes]):
            used = normals[:, 0, 1 : grid.n, : place.stop - place.start].transpose(2, 0, 1)
            increments[place, step : step + len(normals)] = math.sqrt(grid.tau) * used
            step += len(normals)
    return increments
