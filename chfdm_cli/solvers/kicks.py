"""A step's noise term in NumPy, for samples as (sample, unknowns…)."""

import math
from collections.abc import Callable

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.terms import Field
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.engine import NoiseShift
from chfdm_cli.solvers.transforms.compiled import Transforms


class Kicks:
    """`problem/noises/white.py` has the formula. This gives it a compiled σ and transforms."""

    def __init__(self, problem: Problem, grid: Grid, transforms: Transforms) -> None:
        self._noise, self._grid, self._transforms = problem.noise, grid, transforms
        self._sigma, self._shape = coefficient(problem.sigma.tree), problem.noise.sheet_shape(grid)
        self._walls, self._factors = problem.walls(grid), problem.kick_factors(grid)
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
            if self._walls is not None and self._noise.on_faces:
                self._walls.add_to_face_means(values, sheet, t)
            return self._sigma(values, t, **self._sites[sheet])

        return self._kick(u, sheets, sigma)

    def with_unit_sigma(self, u: Floats, sheets: Floats) -> Floats:
        return self._kick(u, sheets, lambda values, sheet: np.ones(values.shape))

    def as_field(self, kick: Floats) -> Field:
        """With the noise's `mode_factors`, which the two above leave out. It uses up `kick`."""
        if self._factors is None:
            return Field(self._transforms, values=kick)
        return self.as_modes(kick)

    def as_modes(self, kick: Floats) -> Field:
        """The same field, whose modes take the place of its values in memory."""
        modes = self._transforms.to_modes(kick, overwrite=True)
        if self._factors is not None:
            modes *= self._factors
        return Field(self._transforms, modes=modes)

    def _kick(self, u: Floats, sheets: Floats, sigma: Callable[[Floats, int], Floats]) -> Floats:
        if len(sheets) < len(u):
            sheets = np.concatenate([sheets] * (len(u) // len(sheets)))
        return self._noise.kick(self._grid, u, sheets, sigma, self._transforms.from_modes)
