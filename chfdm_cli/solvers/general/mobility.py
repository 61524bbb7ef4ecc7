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
from chfdm_cli.schemes.terms import Basis
from chfdm_cli.simd.coefficients import coefficient

_FLUXES = Conservative()  # its faces, its gradient and its divergence are those of the drift too


class VariableMobility:
    def __init__(self, problem: Problem, grid: Grid, basis: Basis) -> None:
        assert problem.mobility_in_u is not None
        self._grid, self._basis, self._walls = grid, basis, problem.walls(grid)
        self._is_conserved = problem.equation.conserved
        self._mobility = coefficient(problem.mobility_in_u.tree)
        self._spectral_factors = _FLUXES.mode_factors(grid)

    def values(self, u: Floats, t: float) -> list[Floats]:
        """M where B needs it: at the unknowns, or on the faces across each axis."""
        if not self._is_conserved:
            return [np.maximum(self._mobility(u), 0)]
        found = []
        for k in range(self._grid.dimension):
            means = _FLUXES.at_sites(self._grid, u, k)
            if self._walls is not None:
                self._walls.add_to_face_means(means, k, t)
            found.append(np.maximum(self._mobility(means), 0))
        return found

    def largest(self, u: Floats, t: float) -> Floats:
        """Of M in each sample, shaped to broadcast against u."""
        space = self._grid.array_axes
        maxima = [one.max(space, keepdims=True) for one in self.values(u, t)]
        return np.asarray(np.max(maxima, axis=0))

    def apply(self, u: Floats, t: float, mu: Floats) -> Floats:
        """From the modes of μ to those of B(u)μ."""
        grid, basis, mobilities = self._grid, self._basis, self.values(u, t)
        if not self._is_conserved:
            return basis.to_modes(mobilities[0] * basis.from_modes(mu))
        factors = 1.0 if self._spectral_factors is None else self._spectral_factors
        potential, outflow = basis.from_modes(factors * mu), np.zeros(u.shape)
        for k, on_faces in enumerate(mobilities):
            flux = on_faces * _FLUXES.to_unknowns_transposed(grid, potential, k)  # −M∇μ
            outflow += _FLUXES.to_unknowns(grid, flux, k)
        modes: Floats = factors * basis.to_modes(outflow)
        if not grid.domain.has_walls:  # the mass changes only by round-off, which would add up
            trailing(modes, *[0] * grid.dimension)[:] = 0
        return modes
