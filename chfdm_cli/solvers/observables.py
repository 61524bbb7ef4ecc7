"""Evaluates observables on many states at once."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.tree import VARIABLE, Expression, Node, Term
from chfdm_cli.problem.axis import Axis
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import to_modes
from chfdm_cli.problem.potential import potential_tree, potential_values
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.coefficients import coefficient

_CACHED_VALUES = 2**14  # larger temporary arrays leave the cache


class Observer:
    """Called on values at the nodes, it returns the observables along a last axis."""

    def __init__(self, problem: Problem, grid: Grid, observables: Sequence[Expression]) -> None:
        self._problem, self._grid, self._observables = problem, grid, observables
        self._mesh = grid.mesh(*(axis.nodes for axis in grid.axes))
        self._potential = potential_tree(problem)
        self._weights = reduce(np.multiply.outer, map(_quadrature_weights, grid.axes))

    def __call__(self, u: Floats) -> Floats:
        if u.size > _CACHED_VALUES and u.ndim > self._grid.dimension + 1:
            parts = np.array_split(u, min(len(u), math.ceil(u.size / _CACHED_VALUES)))
            return np.concatenate(list(map(self._observe, parts)))
        return self._observe(u)

    def _observe(self, u: Floats) -> Floats:
        u, zero = np.ascontiguousarray(u), np.zeros(u.shape[: -self._grid.dimension])
        with np.errstate(all="ignore"):  # the study says what is not finite
            return np.stack(
                [
                    observable(zero, **{t.symbol: self._term(t, u) for t in observable.terms})
                    for observable in self._observables
                ],
                axis=-1,
            )

    def _term(self, term: Term, u: Floats) -> Floats:
        if term.name == "energy":
            return self._energy(self._grid.unknowns(u))
        if term.name == "at":
            return self._grid.interpolate(u, *(argument.value for argument in term.arguments))
        values = self._pointwise(term.arguments[0] if term.arguments else VARIABLE, u)
        if term.name in ("maximum", "minimum"):
            return np.asarray(getattr(np, term.name).reduce(values, axis=self._grid.array_axes))
        return self._total(values * self._weights)

    def _pointwise(self, tree: Node, u: Floats) -> Floats:
        return u if tree == VARIABLE else coefficient(tree)(u, 0.0, **self._mesh)

    def _energy(self, u: Floats) -> Floats:
        """∫ F(u) + (κ/2)|∇u|², where the grid's own Laplacian gives the gradient's part."""
        grid, problem = self._grid, self._problem
        if self._potential is None:
            bulk = potential_values(problem, u)
        else:
            bulk = coefficient(self._potential)(u)
        if grid.method.spectral:
            gradient = self._total(-grid.eigenvalues * to_modes(grid, u) ** 2)
        else:
            gradient = reduce(np.add, (self._squared_slopes(u, *one) for one in grid.indexed_axes))
        return grid.cell_volume * (self._total(bulk) + problem.kappa / 2 * gradient)

    def _squared_slopes(self, u: Floats, index: int, axis: Axis) -> Floats:
        """Summed over the faces. `Boundary.differences` would copy u first."""
        first, last = u.take([0], index), u.take([-1], index)
        if axis.boundary.wraps:
            at_ends = (first - last) ** 2
        else:
            at_ends = (1 - axis.boundary.mirror) * (first**2 + last**2)
        inside = np.diff(u, axis=index)
        return (self._total(np.square(inside, out=inside)) + self._total(at_ends)) / axis.h**2

    def _total(self, values: Floats) -> Floats:
        return np.asarray(np.ascontiguousarray(values).sum(axis=self._grid.array_axes))


def _quadrature_weights(axis: Axis) -> Floats:
    """The trapezoidal rule between walls, and otherwise the midpoint rule."""
    weights = np.full(axis.node_count, axis.h)
    if axis.boundary.walls:
        weights[[0, -1]] /= 2
    return weights
