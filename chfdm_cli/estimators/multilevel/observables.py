"""Evaluates the quantity of interest of multilevel Monte Carlo on a level's solution.

The quantity is an *observable*: an expression in terms such as at(x), integral(…), maximum(…) and
energy. It is taken of the series u = Σ aⱼeⱼ in the equation's modes, and not of u's values at the
level's nodes. Nested grids share their nodes, so they would share an error that comes from where
the nodes lie, and their differences would not show it.

    at(x)                      Σ aⱼeⱼ(x), exactly
    the gradient's energy      (κ/2) Σ λⱼaⱼ², exactly, where −Δeⱼ = λⱼeⱼ
    integrals                  by the means over the cells of a finer grid (cell_means.py)
    maxima and minima          on that grid, at the top of a parabola through the best node
"""

import math
from dataclasses import dataclass

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.estimators.multilevel.cell_means import (
    FEWEST_POINTS,
    MOST_POINTS,
    SampledCells,
    cell_volumes,
    sample_cells,
)
from chfdm_cli.estimators.multilevel.series import continuum, padded, truncated, value_at, values_on
from chfdm_cli.expressions.tree import VARIABLE, Expression, Node, Term, apply
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.potential import potential_values
from chfdm_cli.problem.problem import Problem

_OVERSAMPLING = 2  # a quartic in u has four times its wavenumbers, which twice the cells integrate
_VALUES_AT_ONCE = 2**16  # larger temporary arrays leave the cache


@dataclass(frozen=True)
class SeriesObserver:
    problem: Problem
    of: Expression  # the observable
    quadrature: Grid  # on which integrals and extremes are taken
    lattice_points: int  # the most that sample a cell which a jump cuts

    @classmethod
    def on_continuum(
        cls, problem: Problem, of: Expression, check: bool = False
    ) -> "SeriesObserver":
        """As accurate as we can make it."""
        return cls(problem, of, continuum(problem.domain, check), MOST_POINTS)

    @classmethod
    def on_level(cls, problem: Problem, of: Expression, grid: Grid) -> "SeriesObserver":
        """With noise there are many paths, so the quadrature is cheap, and improves by level."""
        if problem.is_noiseless:
            return cls.on_continuum(problem, of)
        quadrature = Grid(grid.with_n(_OVERSAMPLING * grid.n).axes, m=1, T=1.0)
        return cls(problem, of, quadrature, FEWEST_POINTS)

    def __call__(self, amplitudes: Floats, samples: Integers) -> Floats:
        """The observable of each row of `amplitudes` (sample, modes…), which `samples` numbers."""
        at_once = max(1, _VALUES_AT_ONCE // math.prod(self.quadrature.node_shape))
        parts = []
        with np.errstate(all="ignore"):  # the study says what is not finite
            for start in range(0, len(samples), at_once):
                rows = slice(start, start + at_once)
                parts.append(self._observed(amplitudes[rows], samples[rows]))
        return np.concatenate(parts)

    def _observed(self, amplitudes: Floats, samples: Integers) -> Floats:
        grid = self.quadrature
        amplitudes = truncated(grid, amplitudes)
        u = np.zeros((len(samples), *grid.node_shape))
        if any(term.name != "at" for term in self.of.terms):
            grid.unknowns(u)[...] = values_on(grid, amplitudes)
        terms = {}
        for term in self.of.terms:
            if term.name == "at":
                place = tuple(argument.value for argument in term.arguments)
                terms[term.symbol] = value_at(grid, amplitudes, place)
            elif term.name == "energy":
                terms[term.symbol] = self._energy(amplitudes, u)
            else:
                terms[term.symbol] = self._over_domain(term, u, samples)
        return self.of(np.zeros(len(samples)), **terms)  # the zeros only give it its shape

    def _energy(self, amplitudes: Floats, u: Floats) -> Floats:
        """∫F(u) + (κ/2) Σ λⱼaⱼ²."""
        grid = self.quadrature
        gradient = _sums(grid.squared_wavenumbers * padded(grid, amplitudes) ** 2)
        return self._integral(potential_values(self.problem, u)) + self.problem.kappa / 2 * gradient

    def _over_domain(self, term: Term, u: Floats, samples: Integers) -> Floats:
        def sampled(function: Node) -> SampledCells:
            return sample_cells(function, self.quadrature, u, samples, self.lattice_points)

        function = term.arguments[0] if term.arguments else VARIABLE  # `mass` is the integral of u
        if term.name == "maximum":
            return _maximum(sampled(function))
        if term.name == "minimum":
            return -_maximum(sampled(apply("negate", function)))
        return self._integral(sampled(function).means())

    def _integral(self, cell_means: Floats) -> Floats:
        return _sums(cell_means * cell_volumes(self.quadrature))


def _maximum(cells: SampledCells) -> Floats:
    """For each sample, the best node's value, raised along each axis to the top of a parabola.

    Through values a, b and c, with b the largest, that lies (c − a)²/8(2b − a − c) above b. No
    parabola fits a cell that a jump cuts, so there the points within the cell compete instead.
    """
    values, rows = cells.at_nodes, np.arange(len(cells.at_nodes))
    best = np.unravel_index(values.reshape(len(rows), -1).argmax(axis=1), values.shape[1:])
    b = values[rows, *best]
    peak = b.copy()
    for axis, index in enumerate(best):
        last = values.shape[1 + axis] - 1
        before, after = list(best), list(best)
        before[axis], after[axis] = np.maximum(index - 1, 0), np.minimum(index + 1, last)
        a, c = values[rows, *before], values[rows, *after]
        concavity = 2 * b - a - c
        has_parabola = (index > 0) & (index < last) & ~cells.is_cut[rows, *best] & (concavity > 0)
        peak += np.where(has_parabola, (c - a) ** 2 / (8 * concavity), 0)
    np.maximum.at(peak, np.nonzero(cells.is_cut)[0], cells.on_lattices.max(axis=1))
    return np.asarray(peak)


def _sums(values: Floats) -> Floats:
    """Of each row. It is made contiguous, so that its bits do not depend on the other rows."""
    return np.asarray(np.ascontiguousarray(values).reshape(len(values), -1).sum(axis=1))
