"""An observable of the series u = Σ aⱼeⱼ itself, rather than of its values at a level's nodes."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.estimators.multilevel.cell_means import (
    FEWEST_POINTS,
    MOST_POINTS,
    SampledCells,
    cell_edges,
    sample_cells,
)
from chfdm_cli.estimators.multilevel.series import continuum, held, modes_at, padded, values_on
from chfdm_cli.expressions.tree import VARIABLE, Expression, Node, Term, apply
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.potential import potential_values
from chfdm_cli.problem.problem import Problem

_OVERSAMPLING = 2
_VALUES_AT_ONCE = 2**16  # larger temporary arrays leave the cache


@dataclass(frozen=True)
class SeriesObserver:
    """Integrals and extremes are taken on the grid `quadrature`."""

    problem: Problem
    of: Expression
    quadrature: Grid
    lattice_points: int  # the most, in a cell that a jump cuts

    @classmethod
    def on_continuum(
        cls, problem: Problem, of: Expression, check: bool = False
    ) -> "SeriesObserver":
        return cls(problem, of, continuum(problem.domain, check), MOST_POINTS)

    @classmethod
    def on_level(cls, problem: Problem, of: Expression, grid: Grid) -> "SeriesObserver":
        """With noise there are many paths, so the quadrature is cheap, and improves by level."""
        if problem.is_noiseless:
            return cls.on_continuum(problem, of)
        return cls(
            problem, of, Grid(grid.with_n(_OVERSAMPLING * grid.n).axes, 1, 1.0), FEWEST_POINTS
        )

    def __call__(self, amplitudes: Floats, samples: Integers) -> Floats:
        """`amplitudes` has a row for each of the `samples`."""
        at_once = max(1, _VALUES_AT_ONCE // math.prod(self.quadrature.node_shape))
        with np.errstate(all="ignore"):  # the study says what is not finite
            return np.concatenate(
                [
                    self._observed(amplitudes[row : row + at_once], samples[row : row + at_once])
                    for row in range(0, len(samples), at_once)
                ]
            )

    def _observed(self, amplitudes: Floats, samples: Integers) -> Floats:
        grid = self.quadrature
        amplitudes = held(grid, amplitudes)
        modes = tuple(map(slice, amplitudes.shape[1:]))
        u, terms = np.zeros((len(samples), *grid.node_shape)), {}
        if any(term.name != "at" for term in self.of.terms):
            grid.unknowns(u)[...] = values_on(grid, amplitudes)
        for term in self.of.terms:
            if term.name == "at":
                place = tuple(argument.value for argument in term.arguments)
                terms[term.symbol] = _totals(amplitudes * modes_at(grid, place)[modes])
            elif term.name == "energy":
                terms[term.symbol] = self._energy(amplitudes, u)
            else:
                terms[term.symbol] = self._over_domain(term, u, samples)
        return self.of(np.zeros(len(samples)), **terms)

    def _energy(self, amplitudes: Floats, u: Floats) -> Floats:
        """∫F(u) + (κ/2) Σ λⱼaⱼ²."""
        grid = self.quadrature
        gradient = _totals(grid.summed(grid.wavenumbers**2) * padded(grid, amplitudes) ** 2)
        return self._integral(potential_values(self.problem, u)) + self.problem.kappa / 2 * gradient

    def _over_domain(self, term: Term, u: Floats, samples: Integers) -> Floats:
        def sampled(function: Node) -> SampledCells:
            return sample_cells(function, self.quadrature, u, samples, self.lattice_points)

        function = term.arguments[0] if term.arguments else VARIABLE
        if term.name == "maximum":
            return _maximum(sampled(function))
        if term.name == "minimum":
            return -_maximum(sampled(apply("negate", function)))
        return self._integral(sampled(function).means())

    def _integral(self, cell_means: Floats) -> Floats:
        low, high = cell_edges(self.quadrature)
        volumes = reduce(np.multiply.outer, [high - low] * self.quadrature.dimension)
        return _totals(cell_means * volumes)


def _maximum(cells: SampledCells) -> Floats:
    """Nested grids would share the node nearest the peak. So it is the top of a parabola.

    Through values a, b and c, with b the largest, that lies (c − a)²/8(2b − a − c) above b.
    """
    values, rows = cells.at_points, np.arange(len(cells.at_points))
    best = np.unravel_index(values.reshape(len(rows), -1).argmax(axis=1), values.shape[1:])
    top = values[rows, *best]
    peak = top.copy()
    for axis, index in enumerate(best):
        last = values.shape[1 + axis] - 1
        before, after = (
            values[rows, *best[:axis], np.clip(index + side, 0, last), *best[axis + 1 :]]
            for side in (-1, 1)
        )
        bend = 2 * top - before - after
        smooth = (index > 0) & (index < last) & ~cells.cut[rows, *best] & (bend > 0)
        peak += np.where(smooth, (after - before) ** 2 / (8 * bend), 0)
    np.maximum.at(peak, np.nonzero(cells.cut)[0], cells.within.max(axis=1))
    return np.asarray(peak)


def _totals(values: Floats) -> Floats:
    return np.asarray(np.ascontiguousarray(values).reshape(len(values), -1).sum(axis=1))
