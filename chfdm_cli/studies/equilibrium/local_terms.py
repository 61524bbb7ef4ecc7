"""The equation's terms as functions of one number, a uniform value of u.

They show where the wells are, how strongly each mode is pulled back, and whether the mass is free.
No term may depend on t.
"""

from dataclasses import dataclass

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.tree import Node, apply, number
from chfdm_cli.problem.drift import drift_tree, probe_points
from chfdm_cli.problem.grid import COORDINATES, Grid
from chfdm_cli.problem.problem import Problem

_PLACES = np.array([0.06, 0.28, 0.5, 0.72, 0.94])  # along each side, where a term in x is probed
_NEAREST = 1e-10  # a probe's distance from 0, as a share of the farthest one's


@dataclass(frozen=True)
class LocalTerms:
    problem: Problem
    grid: Grid

    def probes(self) -> Floats:
        """Increasing values of u that show the features of f and g, where f is defined."""
        middle = {
            name: number(axis.length / 2)
            for name, axis in zip(COORDINATES, self.grid.axes, strict=False)
        }
        u = probe_points(self.problem.f.tree)
        if self.problem.has_source:
            u = np.union1d(u, probe_points(self._source_tree().substituted(**middle)))
        u = u[np.isfinite(self.f(u))]
        # Very near 0 the sign of f may be round-off, as in log(1 + u) − u, and would show wells.
        return np.asarray(u[(u == 0) | (np.abs(u) > _NEAREST * np.abs(u).max(initial=0))])

    def f(self, u: Floats) -> Floats:
        return drift_tree(self.problem)(u)

    def source(self, u: Floats) -> Floats:
        """g, with Stratonovich's correction, as (u, place)."""
        return self._at_places(self._source_tree(), u)

    def sigma(self, u: Floats) -> Floats:
        """The largest |σ| over the domain."""
        return np.asarray(np.abs(self._at_places(self.problem.sigma.tree, u)).max(axis=1))

    def allows(self, u: Floats) -> np.ndarray:
        """Whether a chain can start at each u: every term is finite, and the mobility positive."""
        allowed = np.isfinite(self.f(u)) & np.isfinite(self.sigma(u))
        allowed &= np.isfinite(self.source(u)).all(axis=1)
        if self.problem.mobility_in_u is not None:
            allowed &= self.problem.mobility_in_u(u) > 0
        return np.asarray(allowed)

    @property
    def mass_is_free(self) -> bool:
        """Whether nothing in the drift pulls the mass back: no wall, and no term in u."""
        problem = self.problem
        if problem.domain.has_walls:
            return False
        if problem.source is not None and "variable" in problem.source.tree.variables:
            return False
        return problem.equation.conserved or len(np.unique(self.f(self.probes()))) == 1

    def _source_tree(self) -> Node:
        problem = self.problem
        source = problem.source.tree if problem.source else number(0)
        if problem.stratonovich:
            variance = float(np.mean(problem.noise.point_variances(self.grid)))
            product = apply("*", problem.sigma.tree, derivative(problem.sigma.tree))
            source = apply("+", source, apply("*", number(variance / 2), product))
        return source

    def _at_places(self, tree: Node, u: Floats) -> Floats:
        if tree.variables <= {"variable"}:
            return tree(u)[:, None]
        values, *mesh = np.ix_(u, *(axis.length * _PLACES for axis in self.grid.axes))
        return tree(values, **dict(zip(COORDINATES, mesh, strict=False))).reshape(len(u), -1)
