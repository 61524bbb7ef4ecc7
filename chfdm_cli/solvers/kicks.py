"""A step's noise term in NumPy, for samples as (sample, unknowns…)."""

import math

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.engine import NoiseShift
from chfdm_cli.solvers.transforms.compiled import Transforms


class Kicks:
    """`problem/noises/white.py` has the formula. This gives it a compiled σ and transforms."""

    def __init__(self, problem: Problem, grid: Grid, transforms: Transforms) -> None:
        self._noise, self._grid, self._transforms = problem.noise, grid, transforms
        self._sigma, self._shape = coefficient(problem.sigma.tree), problem.noise.sheet_shape(grid)
        self._sites = [problem.noise.sites(grid, sheet) for sheet in range(self._shape[0])]

    def sheets(self, normals: Floats, shift: NoiseShift | None = None) -> Floats:
        """From normals (step, block, cell, lane) to (step, sample, sheet, cells…).

        A shift may have amounts for more samples than the normals, which then serve in rotation.
        """
        steps, cells = len(normals), math.prod(self._shape)
        by_sample = normals[:, :, :cells].swapaxes(2, 3).reshape(steps, -1, cells)
        if shift is not None:
            amounts = shift.amounts.reshape(-1, by_sample.shape[1], 1)
            shifted = amounts * shift.direction[:, None, None, :]  # (step, rotation, sample, cell)
            shifted += by_sample[:, None]
            by_sample = shifted
        return by_sample.reshape(steps, -1, *self._shape)

    def __call__(self, u: Floats, sheets: Floats, t: float) -> Floats:
        """From one step's sheets. If u has more samples than they do, they serve in rotation."""

        def sigma(values: Floats, sheet: int) -> Floats:
            return self._sigma(values, t, **self._sites[sheet])

        if len(sheets) < len(u):
            sheets = np.concatenate([sheets] * (len(u) // len(sheets)))
        return self._noise.kick(self._grid, u, sheets, sigma, self._transforms.from_modes)
