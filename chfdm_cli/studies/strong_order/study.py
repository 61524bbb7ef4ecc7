"""What a batch of the strong-order study computes: each sample's differences between levels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import RESOLUTION_KEY, Axis, StrongOrderSection
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Findings, Rows, Variable, coordinate
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.studies.base import few_samples, joined, working_bytes
from chfdm_cli.studies.ladders import LadderStudy, final_states
from chfdm_cli.studies.strong_order.diagnoses import ladder_warnings, setting_warnings
from chfdm_cli.studies.strong_order.reduction import reduce_ladder

_PROFILE_INTERVALS = 128
_BY_LEVEL = ("difference", "l2", "max", "next_l2", "next_max")


def _axes(axis: Axis) -> dict[str, tuple[str, ...]]:
    by_level = ("sample", f"{axis}_{RESOLUTION_KEY[axis]}")
    return {
        **{f"{axis}_{name}": by_level for name in _BY_LEVEL},
        f"{axis}_profile": (*by_level, f"{axis}_x"),
        f"{axis}_size": ("sample",),
    }


@dataclass(frozen=True)
class StrongOrder(LadderStudy):
    kind = "strong-order"
    axes = _axes("space") | _axes("time")
    setting_to_shrink = "the levels and the references under strong_order"

    @property
    def section(self) -> StrongOrderSection:
        return self.config.strong_order

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"zeta": self.section.zeta}

    def warnings(self) -> list[str]:
        warnings = super().warnings() + few_samples(self.samples) + setting_warnings(self.config)
        return warnings + [
            warning
            for axis in self.ladder_axes
            for warning in ladder_warnings(axis, self.ladder(axis))
        ]

    def cost(self) -> Cost:
        values = sum(
            (len(self.ladder(axis)) - 1) * (len(_BY_LEVEL) + len(self._profile_points(axis))) + 1
            for axis in self.ladder_axes
        )
        return Cost(
            sum(grid.node_steps for grid in self.grids), 8 * values, working_bytes(self.grids)
        )

    def compute(self, samples: range) -> Batch:
        return joined(
            [
                {
                    f"{axis}_{name}": rows[:used]
                    for axis in self.ladder_axes
                    for name, rows in self._differences(axis, lanes).items()
                }
                for lanes, used in self.groups(samples)
            ]
        )

    def _differences(self, axis: Axis, lanes: Integers) -> Batch:
        grids = self.ladder(axis)
        states = final_states(self.config, grids, lanes)
        levels = range(len(grids) - 1)

        def at(level: int, points: Floats | float) -> Floats:
            return grids[level].in_space(points).interpolate(states[level])

        def against_reference(points: Floats | float) -> Floats:
            return np.stack([at(level, points) - at(-1, points) for level in levels], axis=1)

        batch = {
            "difference": against_reference(self.section.x),
            "profile": against_reference(self._profile_points(axis)),
            "size": np.abs(states[-1]).max(axis=1),
        }
        for prefix, finer in (("", [-1] * len(levels)), ("next_", [level + 1 for level in levels])):
            gaps = [states[level] - at(finer[level], grids[level].nodes) for level in levels]
            batch[f"{prefix}l2"] = np.stack(list(map(_l2_norm, gaps, grids)), axis=1)
            batch[f"{prefix}max"] = np.stack([np.abs(gap).max(axis=1) for gap in gaps], axis=1)
        return batch

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        section, warnings = self.section, self.warnings()
        summary: dict[str, Any] = {"x": section.x, "zeta": section.zeta, "samples": self.samples}
        variables: dict[str, Variable] = {}
        for axis in self.ladder_axes:
            summary[axis], found = reduce_ladder(self.config, axis, self.ladder(axis), stored)
            warnings += found
            _, level_axis, profile_axis = self.axes[f"{axis}_profile"]
            errors = np.array([level["error"] for level in summary[axis]["levels"]])
            variables[f"{axis}_error"] = Variable((level_axis,), errors)
            variables |= coordinate(level_axis, section.ladder(axis).levels)
            variables |= coordinate(profile_axis, self._profile_points(axis))
        return Findings(summary | {"warnings": warnings}, variables)

    def _profile_points(self, axis: Axis) -> Floats:
        """Where the largest error over x is sought: the finest level's nodes and midpoints."""
        return np.linspace(0, math.pi, min(2 * self.ladder(axis)[-2].n, _PROFILE_INTERVALS) + 1)


def _l2_norm(values: Floats, grid: Grid) -> Floats:
    return np.asarray(np.sqrt(grid.h * (values**2).sum(axis=1)))
