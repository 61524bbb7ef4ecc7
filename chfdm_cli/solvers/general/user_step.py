"""The argument `step` of a user's scheme."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.potential import potential_values
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.terms import Terms
from chfdm_cli.simd.coefficients import coefficient


class Step:
    """Its public names are promised to users: docs/schemes.md describes them."""

    def __init__(self, problem: Problem, grid: Grid, terms: Terms) -> None:
        self._problem, self._grid, self._terms = problem, grid, terms
        self._f, self._eigenvalues = coefficient(drift_tree(problem), True), -grid.eigenvalues
        self.tau, self.t = grid.tau, 0.0
        self.h, self.x = grid.axes[0].h, grid.axes[0].unknown_points
        self.kappa, self.mobility = problem.kappa, problem.mobility

    @property
    def memory(self) -> dict[Any, Any]:
        return self._terms.memory

    @memory.setter
    def memory(self, memory: dict[Any, Any]) -> None:
        self._terms.memory = memory

    def f(self, u: ArrayLike) -> Floats:
        return self._f(u)

    def f_slope(self, u: ArrayLike) -> Floats:
        return self._f.with_slope(u)[1]

    def potential(self, u: ArrayLike) -> Floats:
        return potential_values(self._problem, np.asarray(u, dtype=np.float64))

    def apply(self, g: Callable[[Floats], ArrayLike], v: ArrayLike) -> Floats:
        """g(−A)v. g may give each sample a multiplier of its own."""
        values, shape = np.asarray(v, dtype=np.float64), self._grid.shape
        multiplier = np.asarray(g(self._eigenvalues.copy()), dtype=np.float64)
        if values.shape[-len(shape) :] != shape:
            raise ValueError(f"step.apply needs an array that ends in {shape}, not {values.shape}")
        return self._terms.basis.from_modes(multiplier * self._terms.basis.to_modes(values))
