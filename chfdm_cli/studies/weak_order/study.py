"""What a batch of the weak-order study computes: each sample's observable on every level.

`reduction.py` turns these values into errors and an order. `bias.py` estimates the error of the
reference itself, which needs a further ladder if the reference has another method than the levels.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import AXES, RESOLUTION_KEY, Axis, WeakOrderSection
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.problem.cautions import observable_warnings
from chfdm_cli.results.findings import Findings, Rows, Variable, coordinate
from chfdm_cli.results.layout import EVIDENCE
from chfdm_cli.runner.run import Runner
from chfdm_cli.runner.study import Batch, Cost, Study
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.solvers.stepper import StepError
from chfdm_cli.studies.base import joined
from chfdm_cli.studies.ladder_warnings import ladder_warnings
from chfdm_cli.studies.ladders import LadderStudy, final_states
from chfdm_cli.studies.observations import observables_identity
from chfdm_cli.studies.weak_order.bias import reference_bias
from chfdm_cli.studies.weak_order.reduction import reduce_ladder


class _NoMean(RunError):
    """An observable that is not finite."""


@dataclass(frozen=True)
class WeakOrder(LadderStudy):
    # Of the references that have another method than the levels. `with_biases` finds them.
    biases: Mapping[Axis, dict[str, Any] | None] = field(default_factory=dict, compare=False)

    kind = "weak-order"
    setting_to_shrink = "n, or the levels and the references under weak_order"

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
        problem, grid, of = self.config.problem, self.config.grid, self.section.of
        warnings = super().warnings() + self.sample_warnings()
        warnings += observable_warnings(problem, grid, of.cased_text, of)
        for axis in self.ladder_axes:
            warnings += ladder_warnings(problem, axis, self.ladder(axis), of)
        return warnings

    def cost(self) -> Cost:
        grids = self.grids
        return Cost(
            node_steps=sum(grid.node_steps for grid in grids),
            stored_bytes=8 * len(grids),
            working_bytes=self.working_bytes(),
        )

    def compute(self, samples: range) -> Batch:
        batches: list[Batch] = []
        for lanes, used in self.groups(samples):
            batches.append(
                {f"{axis}_value": self._values(axis, lanes)[:used] for axis in self.ladder_axes}
            )
        return joined(batches)

    def _values(self, axis: Axis, lanes: Integers) -> Floats:
        """The observable at T, as (lane, grid)."""
        problem, grids, of = self.config.problem, self.ladder(axis), self.section.of
        states = final_states(self.sheet(grids[-1]), grids, lanes)
        values = np.hstack(
            [
                Observer(problem, grid, [of])(u, grid.T)
                for grid, u in zip(grids, states, strict=True)
            ]
        )
        if not np.isfinite(values).all():
            lane, level = np.argwhere(~np.isfinite(values))[0]
            raise _NoMean(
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
            grids, values = self.ladder(axis), stored[f"{axis}_value"]
            bias = self._bias(axis, values)
            summary[axis], its_warnings = reduce_ladder(self.config, axis, grids, values, bias)
            warnings += its_warnings
            errors = [level["error"] for level in summary[axis]["levels"]]
            errors.append(0.0)  # the reference's
            variables |= coordinate(name, (*ladder.levels, ladder.reference))
            variables[f"{axis}_error"] = Variable((name,), np.array(errors))
        return Findings(summary | self.notes() | {"warnings": warnings}, variables)

    def _bias(self, axis: Axis, values: Rows) -> dict[str, Any] | None:
        if axis in self.other_methods():
            return self.biases.get(axis)
        problem, of = self.config.problem, self.section.of
        return reference_bias(problem, of, axis, self.ladder(axis), values, self.samples)


@dataclass(frozen=True)
class ReferenceLadder(WeakOrder):
    """The levels again, by the reference's method, since only they show how that converges."""

    kind = EVIDENCE

    @classmethod
    def of(cls, study: WeakOrder, axis: Axis) -> "ReferenceLadder":
        # Those of compare_with that this axis's reference takes.
        keys = ("laplacian",) if axis == "space" else ("scheme", "stabilisation")
        chosen: Mapping[str, Any] = study.config.compare_with or {}
        method: dict[str, Any] = {key: chosen[key] for key in keys if key in chosen}
        return cls(replace(study.config, **method), (axis,))

    def sample_sources(self) -> Mapping[str, list[Study]]:
        """A comparison of schemes usually has this very ladder among its runs."""
        (axis,) = self.ladder_axes
        studies: list[Study] = [WeakOrder(self.config, (axis,))]
        with suppress(InputError):  # the other axis may not suit the config
            studies.append(WeakOrder(self.config, AXES))
        return {f"{axis}_": studies}


def with_biases(study: WeakOrder, runner: Runner) -> WeakOrder:
    """The study, once it knows the bias of each reference that has another method."""
    biases = {}
    for axis in study.other_methods():
        runner.plan(study)  # refuse what cannot run before any work is done for it
        with suppress(StepError, _NoMean):  # an explicit scheme may blow up on a coarse level
            summary = runner.run(ReferenceLadder.of(study, axis)).summary
            biases[axis] = summary[axis]["reference"]["bias"]
    return replace(study, biases=biases)
