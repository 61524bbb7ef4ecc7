"""A step with f explicit, by the formula in problem/schemes.py."""

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.modal.transforms import Transforms


class ExplicitStep:
    """It remembers the modes of u, which saves a transform."""

    def __init__(
        self, problem: Problem, grid: Grid, transforms: Transforms, initial: Floats
    ) -> None:
        self._grid, self._transforms, self._f = grid, transforms, coefficient(drift_tree(problem))
        self._keep, self._drift, self._gain = problem.explicit_step(grid)
        # If the drift and the kick share a multiplier, and B is a stencil, they share a transform.
        self._by_stencil = grid.method.scheme.banded and problem.equation.conserved
        self._by_stencil &= grid.dimension == 2 and not grid.method.spectral
        self._stencil_scale = grid.tau * problem.mobility / grid.h**2
        self.memory = {"modes": transforms.to_modes(initial)}

    def __call__(self, u: Floats, kick: Floats | None, t: float) -> Floats:
        modes, f, boundary = self.memory["modes"], self._f(u), self._grid.boundary
        terms = [(self._drift, f), (self._gain, kick)]
        if self._by_stencil:
            both = np.zeros_like(u) if kick is None else np.ascontiguousarray(kick)
            add_laplacian = entry_point("add_laplacian", LANES)
            add_laplacian(both, f, self._stencil_scale, boundary.mirror, boundary.wraps)
            terms = [(self._gain, both)]
        modes *= self._keep
        for multiplier, values in terms:
            if values is not None:
                term = self._transforms.to_modes(values)
                term *= multiplier
                modes += term
        return self._transforms.from_modes(modes)
