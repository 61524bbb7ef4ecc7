"""The operator B(U) of a mobility that depends on u:

    Allen–Cahn:      B(U)μ = M(U)μ,
    Cahn–Hilliard:   B(U)μ = −∇·(M∇μ), with M on a face taken at the mean of u on its two sides.

A negative M counts as 0. With the spectral Laplacian, the gradient and the divergence are each
multiplied by √(λ/λₕ) on every mode, as conservative noise is. So a constant M gives −MA exactly.
"""

import numpy as np

from chfdm_cli.arrays import Floats, trailing
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.noises.conservative import Conservative
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.transforms.compiled import Transforms

_FLUXES = Conservative()  # its faces, its gradient and its divergence are those of the drift too


class VariableMobility:
    def __init__(self, problem: Problem, grid: Grid, basis: Transforms) -> None:
        assert problem.mobility_in_u is not None
        self._grid, self._basis, self._walls = grid, basis, problem.walls(grid)
        self._is_conserved = problem.equation.conserved
        self._mobility = coefficient(problem.mobility_in_u.tree)
        self._spectral_factors = _FLUXES.mode_factors(grid)

    def largest(self, u: Floats, t: float) -> Floats:
        """Of M in each sample, where B needs it, shaped to broadcast against u."""
        space = self._grid.array_axes
        if not self._is_conserved:
            return np.asarray(self._at(u).max(space, keepdims=True))
        maxima = [self._on_faces(u, k, t).max(space, keepdims=True) for k in range(len(space))]
        return np.asarray(np.max(maxima, axis=0))

    def apply(self, u: Floats, t: float, mu: Floats) -> Floats:
        """From the modes of μ to those of B(u)μ."""
        grid, basis = self._grid, self._basis
        if not self._is_conserved:
            return basis.to_modes(self._at(u) * basis.from_modes(mu), overwrite=True)
        factors = 1.0 if self._spectral_factors is None else self._spectral_factors
        potential, outflow = basis.from_modes(factors * mu), np.zeros(u.shape)
        for k in range(grid.dimension):
            flux = self._on_faces(u, k, t)
            flux *= _FLUXES.to_unknowns_transposed(grid, potential, k)  # −M∇μ
            outflow += _FLUXES.to_unknowns(grid, flux, k)
        modes = basis.to_modes(outflow, overwrite=True)
        modes *= factors
        if not grid.domain.has_walls:  # the mass changes only by round-off, which would add up
            trailing(modes, *[0] * grid.dimension)[:] = 0
        return modes

    def _at(self, u: Floats) -> Floats:
        values = self._mobility(u)
        return np.maximum(values, 0, out=values)

    def _on_faces(self, u: Floats, k: int, t: float) -> Floats:
        """M on the faces across the axis k."""
        means = _FLUXES.at_sites(self._grid, u, k)
        if self._walls is not None:
            self._walls.add_to_face_means(means, k, t)
        return self._at(means)
