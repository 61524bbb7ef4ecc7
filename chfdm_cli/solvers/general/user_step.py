"""The argument `step` of a user's scheme."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.tree import Node
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.potential import potential_values
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.terms import Terms
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.general.source import Source


class Step:
    """Its public names are promised to users: docs/schemes.md describes them."""

    def __init__(
        self, problem: Problem, grid: Grid, terms: Terms, increment: Callable[[], Floats]
    ) -> None:
        self._problem, self._grid, self._terms = problem, grid, terms
        self._f, self._eigenvalues = coefficient(drift_tree(problem), True), -grid.eigenvalues
        self.tau, self.t = grid.tau, 0.0
        self.x, sizes = grid.axes[0].unknown_points, tuple(axis.h for axis in grid.axes)
        self.h = sizes[0] if len(set(sizes)) == 1 else sizes
        self._increment = increment
        self._source = Source(problem, grid) if problem.has_source else None
        self._has_taken_source = False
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

    def sigma(self, u: ArrayLike) -> Floats:
        return self._at_unknowns(self._problem.sigma.tree, u)

    def sigma_slope(self, u: ArrayLike) -> Floats:
        return self._at_unknowns(self._sigma_slope, u)

    @property
    def increment(self) -> Floats:
        return self._increment()

    @cached_property
    def variance(self) -> Floats | float:
        return self._problem.noise.point_variances(self._grid)

    def source(self, u: ArrayLike) -> Floats:
        self._has_taken_source = True
        values = self._on_grid(u)
        return np.zeros(values.shape) if self._source is None else self._source(values, self.t)

    def apply(self, g: Callable[[Floats], ArrayLike], v: ArrayLike) -> Floats:
        """g(−A)v. g may give each sample a multiplier of its own."""
        values, shape = np.asarray(v, dtype=np.float64), self._grid.shape
        multiplier = np.asarray(g(self._eigenvalues.copy()), dtype=np.float64)
        if values.shape[-len(shape) :] != shape:
            raise ValueError(f"step.apply needs an array that ends in {shape}, not {values.shape}")
        return self._terms.basis.from_modes(multiplier * self._terms.basis.to_modes(values))

    def _ignored_term(self) -> str | None:
        """The setting that the function has had no part of so far, if there is one."""
        if self._source is None or self._has_taken_source:
            return None
        return "`source`" if self._problem.source else "`interpretation: stratonovich`"

    @cached_property
    def _sigma_slope(self) -> Node:
        return derivative(self._problem.sigma.tree)

    def _at_unknowns(self, tree: Node, u: ArrayLike) -> Floats:
        return coefficient(tree)(self._on_grid(u), self.t, **self._grid.mesh())

    def _on_grid(self, u: ArrayLike) -> Floats:
        values = np.asarray(u, dtype=np.float64)
        return np.broadcast_to(values, np.broadcast_shapes(values.shape, self._grid.shape))
