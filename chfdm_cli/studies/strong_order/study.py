"""What a batch of the strong-order study computes: each sample's differences between levels.

For each axis, and each level, a sample stores these differences in u(T):

    difference          from the reference, at the chosen point
    profile             from the reference, at evenly spaced points
    l2, max             the norms of that from the reference, on the level's nodes
    next_l2, next_max   the norms of that from the next level

It also stores `size`, the reference's largest |u|, by which round-off is judged.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import AXES, RESOLUTION_KEY, Axis, StrongOrderSection
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Findings, Rows, Variable, coordinate
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.studies.base import joined
from chfdm_cli.studies.ladder_warnings import ladder_warnings
from chfdm_cli.studies.ladders import LadderStudy, final_states
from chfdm_cli.studies.strong_order.diagnoses import setting_warnings, theory_notes
from chfdm_cli.studies.strong_order.reduction import reduce_ladder

# The most along each axis, by dimension. Every sample stores every point, for every level.
_PROFILE_INTERVALS = {1: 128, 2: 12, 3: 6}
_BY_LEVEL = ("difference", "l2", "max", "next_l2", "next_max")


@dataclass(frozen=True)
class StrongOrder(LadderStudy):
    kind = "strong-order"
    setting_to_shrink = "n, or the levels and the references under strong_order"

    @property
    def section(self) -> StrongOrderSection:
        return self.config.strong_order

    @property
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        axes: dict[str, tuple[str, ...]] = {}
        for axis in AXES:
            by_level = ("sample", f"{axis}_{RESOLUTION_KEY[axis]}")
            in_space = tuple(f"{axis}_{name}" for name in self.section.coordinates)
            for name in _BY_LEVEL:
                axes[f"{axis}_{name}"] = by_level
            axes[f"{axis}_profile"] = by_level + in_space
            axes[f"{axis}_size"] = ("sample",)
        return axes

    def identity(self) -> dict[str, Any]:
        return super().identity() | self.section.coordinates | {"zeta": self.section.zeta}

    def warnings(self) -> list[str]:
        warnings = super().warnings() + self.sample_warnings() + setting_warnings(self.config)
        for axis in self.ladder_axes:
            warnings += ladder_warnings(self.config.problem, axis, self.ladder(axis))
        return warnings

    def notes(self) -> dict[str, list[str]]:
        notes = super().notes().get("notes", [])
        for axis in self.ladder_axes:
            notes += theory_notes(self.config.problem, axis, self.ladder(axis)[0])
        return {"notes": notes} if notes else {}

    def cost(self) -> Cost:
        values = 0
        for axis in self.ladder_axes:
            levels = len(self.ladder(axis)) - 1
            profile = math.prod(map(len, self._profile_points(axis)))
            values += levels * (len(_BY_LEVEL) + profile) + 1
        return Cost(
            node_steps=sum(grid.node_steps for grid in self.grids),
            stored_bytes=8 * values,
            working_bytes=self.working_bytes(),
        )

    def compute(self, samples: range) -> Batch:
        batches = []
        for lanes, used in self.groups(samples):
            batch = {}
            for axis in self.ladder_axes:
                for name, rows in self._differences(axis, lanes).items():
                    batch[f"{axis}_{name}"] = rows[:used]
            batches.append(batch)
        return joined(batches)

    def _differences(self, axis: Axis, lanes: Integers) -> Batch:
        grids, profile_points = self.ladder(axis), self._profile_points(axis)
        states = final_states(self.sheet(grids[-1]), grids, lanes)
        reference = len(grids) - 1

        def at(level: int, place: Sequence[ArrayLike]) -> Floats:
            return grids[level].interpolate(states[level], *place)

        reference_at_point = at(reference, self.section.place)
        reference_profile = at(reference, profile_points)
        by_level: dict[str, list[Floats]] = {name: [] for name in (*_BY_LEVEL, "profile")}
        for level, grid in enumerate(grids[:reference]):
            by_level["difference"].append(at(level, self.section.place) - reference_at_point)
            by_level["profile"].append(at(level, profile_points) - reference_profile)
            nodes = [along.nodes for along in grid.axes]
            for prefix, finer in (("", reference), ("next_", level + 1)):
                difference = states[level] - at(finer, nodes)
                by_level[f"{prefix}l2"].append(_l2_norm(difference, grid))
                by_level[f"{prefix}max"].append(_max_norm(difference, grid))
        batch: Batch = {name: np.stack(columns, axis=1) for name, columns in by_level.items()}
        batch["size"] = _max_norm(states[reference], grids[reference])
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
            summary[axis], its_warnings = reduce_ladder(
                self.config, axis, self.ladder(axis), stored
            )
            warnings += its_warnings
            _, level_axis, *profile_axes = self.axes[f"{axis}_profile"]
            errors = np.array([level["error"] for level in summary[axis]["levels"]])
            variables[f"{axis}_error"] = Variable((level_axis,), errors)
            variables |= coordinate(level_axis, section.ladder(axis).levels)
            for name, points in zip(profile_axes, self._profile_points(axis), strict=True):
                variables |= coordinate(name, points)
        return Findings(summary | self.notes() | {"warnings": warnings}, variables)

    def _profile_points(self, axis: Axis) -> list[Floats]:
        """Where the largest error over x is sought: the finest level's nodes and midpoints."""
        finest = self.ladder(axis)[-2]
        most = _PROFILE_INTERVALS[finest.dimension]
        return [np.linspace(0, along.length, min(2 * along.n, most) + 1) for along in finest.axes]


def _l2_norm(values: Floats, grid: Grid) -> Floats:
    # In one layout, so that a sample's sum has the same bits in any group.
    squares = np.ascontiguousarray(values).reshape(len(values), -1) ** 2
    return np.asarray(np.sqrt(grid.cell_volume * squares.sum(axis=1)))


def _max_norm(values: Floats, grid: Grid) -> Floats:
    return np.asarray(np.abs(values).max(axis=grid.array_axes))
