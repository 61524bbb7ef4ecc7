"""Evaluates observables on many states at once."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.tree import VARIABLE, Expression, Node, Term
from chfdm_cli.problem.axis import Axis
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import from_modes, to_modes
from chfdm_cli.problem.potential import potential_tree, potential_values
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.walls import Walls
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.regions import count_regions

_CACHED_VALUES = 2**14  # larger temporary arrays leave the cache


class Observer:
    """Called on values at the nodes, it returns the observables along a last axis.

    It is a tracker's measure: t is one time, or has one for each entry of the first axis of u.
    """

    def __init__(self, problem: Problem, grid: Grid, observables: Sequence[Expression]) -> None:
        self._problem, self._grid, self._observables = problem, grid, observables
        self._mesh = grid.mesh(*(axis.nodes for axis in grid.axes))
        self._potential, self._walls = potential_tree(problem), problem.walls(grid)
        self._weights = reduce(np.multiply.outer, map(_quadrature_weights, grid.axes))

    def __call__(self, u: Floats, t: Floats | float) -> Floats:
        times, values = np.broadcast_to(t, u.shape[: -self._grid.dimension]), []
        with np.errstate(all="ignore"):  # the study says what is not finite
            for observable in self._observables:
                terms = {term.symbol: self._in_parts(term, u, t) for term in observable.terms}
                values.append(observable(0.0, t=times, **terms))
        return np.stack(values, axis=-1)

    def _in_parts(self, term: Term, u: Floats, t: Floats | float) -> Floats:
        """A term takes one time at once. If it makes large arrays, it takes what fits the cache."""
        trees = list(term.arguments)
        if term.name == "energy" and self._walls is not None:
            trees.append(self._walls.value.tree)
        parts = 1
        if np.ndim(t) and any("t" in tree.variables for tree in trees):
            parts = len(u)
        elif u.ndim > self._grid.dimension + 1 and term.name not in ("mass", "at"):
            parts = min(len(u), math.ceil(u.size / _CACHED_VALUES))
        if parts <= 1:
            return self._term(term, u, float(np.ravel(t)[0]))
        times = np.array_split(np.broadcast_to(t, u.shape[: -self._grid.dimension]), parts)
        pairs = zip(np.array_split(u, parts), times, strict=True)
        return np.concatenate([self._term(term, part, float(at.flat[0])) for part, at in pairs])

    def _term(self, term: Term, u: Floats, t: float) -> Floats:
        if term.name == "energy":
            return self._energy(self._grid.unknowns(np.ascontiguousarray(u)), t)
        if term.name == "at":
            return self._grid.interpolate(u, *(argument.value for argument in term.arguments))
        tree = term.arguments[0] if term.arguments else VARIABLE
        if term.name in ("mass", "integral") and self._grid.dimension == 1:
            return self._integral_on_a_line(tree, u, t)
        values = u if tree == VARIABLE else coefficient(tree)(u, t, **self._mesh)
        if term.name == "regions":
            return count_regions(self._grid, values != 0)
        if term.name in ("maximum", "minimum"):
            return np.asarray(getattr(np, term.name).reduce(values, axis=self._grid.array_axes))
        return self._total(values * self._weights)

    def _integral_on_a_line(self, integrand: Node, u: Floats, t: float) -> Floats:
        """The engine leaves u as (…, node, sample), and another order would cost a copy."""
        (axis,) = self._grid.axes
        values = np.ascontiguousarray(np.atleast_2d(u).swapaxes(-1, -2))
        if integrand != VARIABLE:
            values = coefficient(integrand)(values, t, x=axis.nodes[:, None])
        # A sample's bits must not depend on its group, so both ways add the nodes in order.
        if values.shape[-1] == 1:
            total = values.cumsum(axis=-2)[..., -1, :]
        else:  # for a few samples, this is three times as quick as `sum`
            total = np.einsum("...ij->...j", values)
        if axis.boundary.walls:  # the trapezoidal rule. An infinite end must not cancel itself.
            ends = (values[..., 0, :] + values[..., -1, :]) / 2
            total = np.where(np.isfinite(ends), total - ends, total)
        return np.asarray(axis.h * total).reshape(u.shape[:-1])

    def _energy(self, u: Floats, t: float) -> Floats:
        """∫ F(u) + (κ/2)|∇u|², where the grid's own Laplacian gives the gradient's part."""
        grid, problem = self._grid, self._problem
        bulk = self._potential_at(u)
        if self._walls is not None:  # u − ℓ is 0 on the walls, and its gradient is orthogonal to ∇ℓ
            u = u - from_modes(grid, self._walls.extension(t))
        if grid.method.spectral:
            gradient = self._total(-grid.eigenvalues * to_modes(grid, u) ** 2)
        else:
            gradient = reduce(np.add, (self._squared_slopes(u, *one) for one in grid.indexed_axes))
        energy = grid.cell_volume * (self._total(bulk) + problem.kappa / 2 * gradient)
        return energy if self._walls is None else energy + self._energy_of_walls(self._walls, t)

    def _energy_of_walls(self, walls: Walls, t: float) -> float:
        """All that depends on the wall values alone. It completes the trapezoidal rule."""
        grid, w = self._grid, np.full(self._grid.node_shape, np.nan)
        walls.fill(w, t)
        on_walls = ~np.isnan(w)
        bulk = np.sum(self._weights[on_walls] * self._potential_at(w[on_walls]))
        gradient = grid.cell_volume * walls.extension_energy(t)
        for k, axis in enumerate(grid.axes):  # the faces that lie within a wall of another axis
            inside = [other.inner if j != k else slice(None) for j, other in enumerate(grid.axes)]
            within = w.copy()
            within[tuple(inside)] = 0
            if axis.boundary.wraps:
                within = np.concatenate([within, within.take([0], k)], axis=k)
            across = self._weights.sum(axis=k, keepdims=True) / axis.length
            gradient += np.sum(across * np.diff(within, axis=k) ** 2) / axis.h
        return float(bulk + self._problem.kappa / 2 * gradient)

    def _potential_at(self, u: Floats) -> Floats:
        if self._potential is None:
            return potential_values(self._problem, u)
        return coefficient(self._potential)(u)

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
