"""The score of a comparison: by how much it holds.

For `a > b` it is a − b, and for `a < b` it is b − a. So it is negative until the exit, and rises
towards it. A state at which the comparison holds scores +∞, which is above every level.
"""

from dataclasses import replace

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.tree import Expression, apply
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.solvers.observables import Observer

INEQUALITIES = (">", ">=", "<", "<=")


class Score:
    """A tracker's measure, from u (step, lane, nodes…) and t (step, 1) to (step, lane)."""

    def __init__(self, problem: Problem, grid: Grid, comparison: Expression) -> None:
        operation, (left, right) = comparison.tree.operation, comparison.tree.operands
        assert operation in INEQUALITIES
        margin = apply("-", left, right) if ">" in operation else apply("-", right, left)
        self._holds = np.greater_equal if "=" in operation else np.greater
        self._observer = Observer(problem, grid, [replace(comparison, tree=margin)])

    def __call__(self, u: Floats, t: Floats) -> Floats:
        margin = self._observer(u, t)[..., 0]
        margin[self._holds(margin, 0)] = np.inf
        return margin
