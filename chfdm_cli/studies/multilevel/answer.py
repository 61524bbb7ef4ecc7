"""The result of a multilevel Monte Carlo run: its summary, its table of levels and its warnings.

The search (search.py) has already drawn the samples, and each level has a file of its own. The
answer is a study that solves nothing, only so that the runner names and stores it like any other.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from chfdm_cli import limits
from chfdm_cli.estimators.multilevel.extrapolation import WeightedSum
from chfdm_cli.estimators.multilevel.hierarchy import METHOD
from chfdm_cli.problem.cautions import problem_warnings
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.studies.base import Conclusion
from chfdm_cli.studies.multilevel.allocation import projected_rows
from chfdm_cli.studies.multilevel.level import equation_identity
from chfdm_cli.studies.multilevel.quantity import Quantity
from chfdm_cli.studies.multilevel.state import State

# What a warning calls each part of the error.
_CAUSES = {
    "sampling": "the sampling error, which counts rare events that no sample has met",
    "discretisation": "the bias of the finest level",
    "resolution": "a scale that no level resolves, such as the distance to a wall or a jump, or "
    "the cut-off of a spectrum",
    "precision": "the sampling of u0 and of the observable on a fine grid, or round-off",
    "interpolation": "the interpolation in Z, since u depends very steeply on the noise",
    "grid": "a spike or a long tail of the law, which its cells do not resolve",
}


@dataclass(frozen=True)
class Answer(Conclusion):
    """Without a `state`, it only names the result's file.

    Each tolerance and budget has its own file, which only an answer from more samples replaces.
    """

    quantity: Quantity[Any]
    state: State[Any] | None = field(default=None, compare=False)

    axes = {}
    setting_to_shrink = "the accuracy, with a larger --tolerance"

    @property
    def kind(self) -> str:  # type: ignore[override]
        return self.quantity.kind

    @property
    def samples(self) -> int:
        return sum(level.count for level in self.state.corrections) if self.state else 1

    def identity(self) -> dict[str, Any]:
        goal = self.quantity.goal
        return {
            **equation_identity(self.config),
            **self.quantity.identity(),
            "tolerance": goal.tolerance,
            "budget": goal.most_work,
        }

    def warnings(self) -> list[str]:
        """Those about the problem. Asking at the shortest step leaves out any about a scheme."""
        grid = replace(self.config.grid, m=limits.STEPS, method=METHOD)
        return problem_warnings(self.config.problem, [grid])

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        quantity, state, tolerance = self.quantity, self.state, self.quantity.goal.tolerance
        assert state is not None and tolerance is not None
        estimate, key = quantity.findings(state), quantity.error_key
        reliable = not state.heavy_tailed
        paths = sum(
            level.count * len(state.design.hierarchy.coupling(index, seed=0).weights)
            for index, level in enumerate(state.corrections)
        )
        summary = {
            **quantity.asked(),
            **estimate.summary,
            key: state.error,
            f"{key}_parts": state.error_parts,
            f"{key}_reliable": reliable,
            "tolerance": tolerance,
            "reached": state.error <= tolerance and reliable,
            "samples": self.samples,
            "solves": round(paths * state.design.estimator.solves),
            "scheme": METHOD.scheme.name,
            "laplacian": "spectral",
            "extrapolated": list(state.limit.orders),
            "levels": _levels(state),
            **self.notes(),
            "warnings": self.warnings() + self._shortfalls(state, tolerance),
        }
        return Findings(summary, estimate.variables)

    def _shortfalls(self, state: State[Any], tolerance: float) -> list[str]:
        """Why the tolerance is not reached, if it is not."""
        warnings, parts = [], state.error_parts
        if state.heavy_tailed:
            warnings.append(
                "the error is unreliable: the tails are heavy, so a few samples decide the mean."
            )
        if state.error > tolerance:
            cause = _CAUSES[max(parts, key=lambda name: parts[name])]
            warnings.append(
                f"the tolerance {tolerance:g} is out of reach, and the error reached is "
                f"{state.error:.2g}. Its largest part is {cause}. {self._cure(state, tolerance)}."
            )
        return warnings

    def _cure(self, state: State[Any], tolerance: float) -> str:
        plan, budget = projected_rows(state, tolerance), self.quantity.goal.most_work
        if plan is None:
            return "Neither more samples nor the finest grids would reach it. Raise the tolerance"
        return (
            f"It would take about {max(state.design.work(plan), budget):.1g} node-steps or more, "
            f"and {self.kind}.budget is {budget:.2g}. Raise that, or the tolerance"
        )


def _levels(state: State[Any]) -> list[dict[str, Any]]:
    """A line of the table for each. A density's correction is shown by its L¹ norm."""
    costs, lines = state.design.costs(len(state.rows)), []
    for index, (grid, correction) in enumerate(zip(state.grids, state.corrections, strict=True)):
        alone = WeightedSum([correction], np.ones(1))
        lines.append(
            {
                "n": grid.n,
                "m": grid.m,
                "samples": correction.count,
                "correction": float(alone.value[0]) if len(alone.value) == 1 else alone.norm,
                "noise": alone.sampling_bound,
                "weight": float(state.limit.estimate.weights[index]),
                "node_steps": float(costs[index] * correction.count),
            }
        )
    return lines
