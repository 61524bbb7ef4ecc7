"""What a batch of the strong-order study computes: each sample's differences between levels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import AXES, RESOLUTION_KEY, Axis, StrongOrderSection
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Findings, Rows, Variable, coordinate
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.studies.base import joined, working_bytes
from chfdm_cli.studies.ladders import LadderStudy, final_states, ladder_warnings
from chfdm_cli.studies.strong_order.diagnoses import setting_warnings, theory_notes
from chfdm_cli.studies.strong_order.reduction import reduce_ladder

_PROFILE_INTERVALS = {1: 128, 2: 12}  # along each axis, by dimension
_BY_LEVEL = ("difference", "l2", "max", "next_l2", "next_max")


@dataclass(frozen=True)
class StrongOrder(LadderStudy):
    kind = "strong-order"
    setting_to_shrink = "the levels and the references under strong_order"

    @property
    def section(self) -> StrongOrderSection:
        return self.config.strong_order

    @property
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        found: dict[str, tuple[str, ...]] = {}
        for axis in AXES:
            by_level = ("sample", f"{axis}_{RESOLUTION_KEY[axis]}")
            found |= {f"{axis}_{name}": by_level for name in _BY_LEVEL}
            found[f"{axis}_profile"] = (
                *by_level,
                *(f"{axis}_{name}" for name in self.section.coordinates),
            )
            found[f"{axis}_size"] = ("sample",)
        return found

    def identity(self) -> dict[str, Any]:
        return super().identity() | self.section.coordinates | {"zeta": self.section.zeta}

    def warnings(self) -> list[str]:
        warnings = super().warnings() + self.sample_warnings() + setting_warnings(self.config)
        return warnings + [
            warning
            for axis in self.ladder_axes
            for warning in ladder_warnings(self.config.problem, axis, self.ladder(axis))
        ]

    def notes(self) -> dict[str, list[str]]:
        notes = super().notes().get("notes", [])
        for axis in self.ladder_axes:
            notes += theory_notes(self.config.problem, axis, self.ladder(axis)[0])
        return {"notes": notes} if notes else {}

    def cost(self) -> Cost:
        values = sum(
            (len(self.ladder(axis)) - 1)
            * (len(_BY_LEVEL) + len(self._profile_points(axis)) ** self.config.dimension)
            + 1
            for axis in self.ladder_axes
        )
        return Cost(
            sum(grid.node_steps for grid in self.grids),
            8 * values,
            working_bytes(self.config.problem, self.grids),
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
        states = final_states(self.sheet(grids[-1]), grids, lanes)
        levels, dimension, space = range(len(grids) - 1), self.config.dimension, grids[0].array_axes

        def at(level: int, *place: Floats | float) -> Floats:
            return grids[level].interpolate(states[level], *place)

        def against_reference(*place: Floats | float) -> Floats:
            return np.stack([at(level, *place) - at(-1, *place) for level in levels], axis=1)

        batch = {
            "difference": against_reference(*self.section.place),
            "profile": against_reference(*[self._profile_points(axis)] * dimension),
            "size": np.abs(states[-1]).max(axis=space),
        }
        for prefix, finer in (("", [-1] * len(levels)), ("next_", [level + 1 for level in levels])):
            gaps = [
                states[level] - at(finer[level], *[grids[level].nodes] * dimension)
                for level in levels
            ]
            batch[f"{prefix}l2"] = np.stack(list(map(_l2_norm, gaps, grids)), axis=1)
            batch[f"{prefix}max"] = np.stack([np.abs(gap).max(axis=space) for gap in gaps], axis=1)
        return batch

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        section, warnings = self.section, self.warnings()
        summary: dict[str, Any] = {
            **section.coordinates,
            "zeta": section.zeta,
            "samples": self.samples,
        }
        variables: dict[str, Variable] = {}
        for axis in self.ladder_axes:
            summary[axis], found = reduce_ladder(self.config, axis, self.ladder(axis), stored)
            warnings += found
            _, level_axis, *profile_axes = self.axes[f"{axis}_profile"]
            errors = np.array([level["error"] for level in summary[axis]["levels"]])
            variables[f"{axis}_error"] = Variable((level_axis,), errors)
            variables |= coordinate(level_axis, section.ladder(axis).levels)
            for name in profile_axes:
                variables |= coordinate(name, self._profile_points(axis))
        return Findings(summary | self.notes() | {"warnings": warnings}, variables)

    def _profile_points(self, axis: Axis) -> Floats:
        """Where the largest error over x is sought: the finest level's nodes and midpoints."""
        intervals = min(2 * self.ladder(axis)[-2].n, _PROFILE_INTERVALS[self.config.dimension])
        return np.linspace(0, self.config.length, intervals + 1)


def _l2_norm(values: Floats, grid: Grid) -> Floats:
    squares = np.ascontiguousarray(values).reshape(len(values), -1) ** 2
    return np.asarray(np.sqrt(grid.cell_volume * squares.sum(axis=1)))
