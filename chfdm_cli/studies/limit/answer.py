"""The reduction over the levels, as a study that solves nothing, so that the runner stores it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chfdm_cli.problem.assumptions import assumption_warnings
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.statistics.multilevel import Blend
from chfdm_cli.studies.base import Conclusion
from chfdm_cli.studies.limit.hierarchy import METHOD
from chfdm_cli.studies.limit.level import equation_identity
from chfdm_cli.studies.limit.question import Question
from chfdm_cli.studies.limit.search import Standing


@dataclass(frozen=True)
class Answer(Conclusion):
    """Without a `standing`, it only names the result's file.

    Each tolerance has a file of its own, which only an answer from more samples replaces.
    """

    question: Question
    standing: Standing | None = field(default=None, compare=False)

    axes = {}
    setting_to_shrink = "the accuracy, with a larger --tolerance"

    @property
    def kind(self) -> str:  # type: ignore[override]
        return self.question.kind

    @property
    def samples(self) -> int:
        return sum(level.count for level in self.standing.corrections) if self.standing else 1

    def identity(self) -> dict[str, Any]:
        tolerance = {"tolerance": self.question.goal.tolerance}
        return equation_identity(self.config) | self.question.identity() | tolerance

    def warnings(self) -> list[str]:
        return assumption_warnings(self.config.problem)

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        question, standing, tolerance = self.question, self.standing, self.question.goal.tolerance
        assert standing is not None and tolerance is not None
        limit, design, key = standing.limit, standing.design, question.error_key
        own = question.findings(design.summand, limit, sum(standing.other_errors.values()))
        reliable = not standing.heavy
        parts = {"sampling": limit.estimate.noise, "discretisation": limit.remainder.size}
        solves = sum(c.count * (2 + bool(k)) for k, c in enumerate(standing.corrections))
        summary = {
            **question.asked(),
            **own.summary,
            key: standing.error,
            f"{key}_parts": parts | standing.other_errors,
            f"{key}_reliable": reliable,
            "tolerance": tolerance,
            "reached": standing.error <= tolerance and reliable,
            "samples": self.samples,
            "solves": round(solves * design.summand.solves),
            "scheme": METHOD.scheme.name,
            "laplacian": "spectral",
            "extrapolated": list(limit.orders),
            "levels": _levels(standing),
            **self.notes(),
            "warnings": self.warnings() + self._shortfalls(standing, tolerance),
        }
        return Findings(summary, own.variables)

    def _shortfalls(self, standing: Standing, tolerance: float) -> list[str]:
        warnings, goal = [], self.question.goal
        if standing.heavy:
            warnings.append(
                "the error is unreliable: the tails are heavy, so a few samples decide the mean."
            )
        if standing.error > tolerance:
            rows = standing.projected(tolerance)
            cure = (
                f"It would take about {standing.design.work(rows):.1g} node-steps, and "
                f"{self.kind}.budget is {goal.most_work:.2g}. Raise that, or the tolerance"
                if rows
                else "Neither more samples nor the finest grids would reach it. Raise the tolerance"
            )
            warnings.append(
                f"the tolerance {tolerance:g} is out of reach, and the error reached is "
                f"{standing.error:.2g}. {cure}."
            )
        return warnings


def _levels(standing: Standing) -> list[dict[str, Any]]:
    design, levels = standing.design, standing.corrections
    rows = []
    for index, cost in enumerate(design.costs(len(levels))):
        grid, alone = design.hierarchy.grid(index), Blend(levels, np.eye(len(levels))[index])
        rows.append(
            {
                **{"n": grid.n, "m": grid.m, "samples": levels[index].count},
                "correction": float(alone.value[0]) if len(alone.value) == 1 else alone.size,
                "noise": alone.noise,
                "weight": float(standing.limit.estimate.weights[index]),
                "node_steps": float(cost * levels[index].count),
            }
        )
    return rows
