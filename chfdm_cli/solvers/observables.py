"""Evaluates observables on many states at once."""

import math
from collections.abc import Sequence

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.tree import VARIABLE, Expression, Node, Term
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import to_modes
from chfdm_cli.problem.potential import potential_tree, potential_values
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.coefficients import coefficient

_CACHED_VALUES = 2**14  # larger temporary arrays leave the cache


class Observer:
    """Called on values at the own points, it returns the observables along a last axis."""

    def __init__(self, problem: Problem, grid: Grid, observables: Sequence[Expression]) -> None:
        self._problem, self._grid, self._observables = problem, grid, observables
        self._mesh = grid.mesh(*[grid.nodes] * grid.dimension)
        self._potential = potential_tree(problem)
        along = np.full(len(grid.nodes), grid.h)
        along[[0, -1]] /= 1 + grid.boundary.walls
        self._weights = along if grid.dimension == 1 else np.outer(along, along)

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
            return np.asarray(getattr(np, term.name).reduce(values, axis=self._grid.axes))
        return self._total(values * self._weights)

    def _pointwise(self, tree: Node, u: Floats) -> Floats:
        return u if tree == VARIABLE else coefficient(tree)(u, 0.0, **self._mesh)

    def _energy(self, u: Floats) -> Floats:
        grid, problem = self._grid, self._problem
        if self._potential is None:
            bulk = potential_values(problem, u)
        else:
            bulk = coefficient(self._potential)(u)
        if grid.method.spectral:
            gradient = self._total(-grid.eigenvalues * to_modes(grid, u) ** 2)
        else:
            gradient = np.sum([self._squared_rises(u, axis) for axis in grid.axes], 0) / grid.h**2
        return grid.cell_volume * (self._total(bulk) + problem.kappa / 2 * gradient)

    def _squared_rises(self, u: Floats, axis: int) -> Floats:
        boundary, first, last = self._grid.boundary, u.take([0], axis), u.take([-1], axis)
        ends = (
            (first - last) ** 2 if boundary.wraps else (1 - boundary.mirror) * (first**2 + last**2)
        )
        rises = np.diff(u, axis=axis)
        return self._total(np.square(rises, out=rises)) + self._total(ends)

    def _total(self, values: Floats) -> Floats:
        return np.asarray(np.ascontiguousarray(values).sum(axis=self._grid.axes))
