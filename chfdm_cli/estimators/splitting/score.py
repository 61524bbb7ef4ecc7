"""The score of a comparison: by how much it holds.

For `a > b` it is a − b, and for `a < b` it is b − a. So it is negative until the exit, and rises
towards it. A state at which the comparison holds scores +∞, which is above every level.
"""

from dataclasses import replace

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.tree import Expression, Node, apply
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.solvers.observables import Observer

INEQUALITIES = (">", ">=", "<", "<=")


class Score:
    """A tracker's measure, from u (step, lane, nodes…) and t (step, 1) to (step, lane)."""

    def __init__(self, problem: Problem, grid: Grid, comparison: Expression) -> None:
        operation, (left, right) = comparison.tree.operation, comparison.tree.operands
        assert operation in INEQUALITIES
        self._margin = apply("-", left, right) if ">" in operation else apply("-", right, left)
        self._holds = np.greater_equal if "=" in operation else np.greater
        self._grid = grid
        # On a line the mass, which is the usual score, is summed where the engine left u. An
        # `Observer` first copies u into another order, which takes longer than the step did.
        terms = comparison.terms
        self._masses = [term for term in terms if term.name == "mass" and grid.dimension == 1]
        self._others = [term for term in terms if term not in self._masses]
        alone = [replace(comparison, tree=Node(one.symbol), terms=(one,)) for one in self._others]
        self._observer = Observer(problem, grid, alone)

    def __call__(self, u: Floats, t: Floats) -> Floats:
        values = {term.symbol: self._mass(u) for term in self._masses}
        if self._others:
            observed = self._observer(u, t)
            values |= {term.symbol: observed[..., k] for k, term in enumerate(self._others)}
        margin = self._margin(0.0, t=t, **values)
        margin[self._holds(margin, 0)] = np.inf
        return margin

    def _mass(self, u: Floats) -> Floats:
        """The trapezoidal rule between walls, and otherwise the midpoint rule."""
        (axis,) = self._grid.axes
        total = u.sum(axis=-1)
        if axis.boundary.walls:
            total -= (u[..., 0] + u[..., -1]) / 2
        return np.asarray(axis.h * total)
