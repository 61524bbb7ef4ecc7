"""A step's noise term in NumPy, for samples as (sample, unknowns…)."""

import math

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.modal.transforms import Transforms


class Kicks:
    def __init__(self, problem: Problem, grid: Grid, transforms: Transforms) -> None:
        self._noise, self._grid, self._transforms = problem.noise, grid, transforms
        self._sigma, self._shape = coefficient(problem.sigma.tree), problem.noise.sheet_shape(grid)
        self._sites = [problem.noise.sites(grid, sheet) for sheet in range(self._shape[0])]

    def sheets(self, normals: Floats, shift: tuple[Floats, Floats] | None = None) -> Floats:
        """From (…, block, cell, lane) to (…, sample, sheet, cells…). `shift` is as in Engine."""
        steps, cells = normals.shape[:-3], math.prod(self._shape)
        found = normals[..., :cells, :].swapaxes(-1, -2).reshape(*steps, -1, cells)
        if shift is not None:
            direction, amounts = shift
            moves = amounts.reshape(-1, found.shape[-2], 1) * direction[..., None, None, :]
            found = np.add(moves, found[..., None, :, :], out=moves)
        return found.reshape(*steps, -1, *self._shape)

    def __call__(self, u: Floats, sheets: Floats, t: float) -> Floats:
        """If u has more samples than the sheets, they serve in rotation."""

        def sigma(values: Floats, sheet: int) -> Floats:
            return self._sigma(values, t, **self._sites[sheet])

        if len(sheets) < len(u):
            sheets = np.concatenate([sheets] * (len(u) // len(sheets)))
        return self._noise.kick(self._grid, u, sheets, sigma, self._transforms.from_modes)
