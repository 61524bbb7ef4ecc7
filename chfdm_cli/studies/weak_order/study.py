"""What a batch of the weak-order study computes: each sample's observable on every level."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.arrays import Integers
from chfdm_cli.config.schema import AXES, RESOLUTION_KEY, Axis, WeakOrderSection
from chfdm_cli.errors import RunError
from chfdm_cli.results.findings import Findings, Rows, Variable, coordinate
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.studies.base import few_samples, joined, working_bytes
from chfdm_cli.studies.ladders import LadderStudy, final_states, shape_warnings
from chfdm_cli.studies.observations import observables_identity
from chfdm_cli.studies.weak_order.reduction import reduce_ladder


@dataclass(frozen=True)
class WeakOrder(LadderStudy):
    kind = "weak-order"
    setting_to_shrink = "the levels and the references under weak_order"

    @property
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        return {f"{axis}_value": ("sample", f"{axis}_{RESOLUTION_KEY[axis]}") for axis in AXES}

    @property
    def section(self) -> WeakOrderSection:
        return self.config.weak_order

    def identity(self) -> dict[str, Any]:
        of = self.section.of  # the summary calls it by its name, if it has one
        name = of.text if of.text in self.config.observables else "of"
        return super().identity() | observables_identity(self.config, {name: of})

    def warnings(self) -> list[str]:
        shapes = [
            text for axis in self.ladder_axes for text in shape_warnings(axis, self.ladder(axis))
        ]
        return super().warnings() + few_samples(self.samples) + shapes

    def cost(self) -> Cost:
        grids = self.grids
        return Cost(sum(grid.node_steps for grid in grids), 8 * len(grids), working_bytes(grids))

    def compute(self, samples: range) -> Batch:
        return joined(
            [
                {f"{axis}_value": self._values(axis, lanes)[:used] for axis in self.ladder_axes}
                for lanes, used in self.groups(samples)
            ]
        )

    def _values(self, axis: Axis, lanes: Integers) -> Any:
        problem, grids, of = self.config.problem, self.ladder(axis), self.section.of
        states = final_states(self.sheet(grids[-1]), grids, lanes)
        values = np.hstack(
            [Observer(problem, g, [of])(u) for g, u in zip(grids, states, strict=True)]
        )
        if not np.isfinite(values).all():
            lane, level = np.argwhere(~np.isfinite(values))[0]
            raise RunError(
                f"{of} is not finite for sample {lanes[lane]} at n = {grids[level].n}, m = "
                f"{grids[level].m}, so it has no mean. Use an observable that is always defined."
            )
        return values

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        warnings = self.warnings()
        summary: dict[str, Any] = {"of": str(self.section.of), "samples": self.samples}
        variables: dict[str, Variable] = {}
        for axis in self.ladder_axes:
            ladder, name = self.section.ladder(axis), self.axes[f"{axis}_value"][1]
            summary[axis], found = reduce_ladder(
                axis,
                self.ladder(axis),
                stored[f"{axis}_value"],
                self.samples,
                self.config.problem.is_random,
            )
            warnings += found
            errors = np.array([*(level["error"] for level in summary[axis]["levels"]), 0])
            variables |= coordinate(name, (*ladder.levels, ladder.reference))
            variables[f"{axis}_error"] = Variable((name,), errors)
        return Findings(summary | self.notes() | {"warnings": warnings}, variables)
