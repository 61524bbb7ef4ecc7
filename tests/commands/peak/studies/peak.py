"""The mean height of the highest point of u at the final time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.runner.study import Batch
from chfdm_cli.solvers.driver import Driver
from chfdm_cli.solvers.tracker import Store
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments, slices
from chfdm_cli.studies.base import SchemeStudy


@dataclass(frozen=True)
class Peak(SchemeStudy):
    absolute: bool  # whether to take the peak of |u|

    kind = "peak"
    axes = {"height": ("sample",)}

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"absolute": self.absolute}

    def compute(self, samples: range) -> Batch:
        grid = self.config.grid
        sheet, heights = self.sheet(grid), []

        def height(u: Floats, t: Floats) -> Floats:  # u is (step, sample, nodes…)
            return np.asarray((np.abs(u) if self.absolute else u).max(axis=grid.array_axes))

        for lanes, used in self.groups(samples):  # the lanes past `used` only pad the group
            at_end = Store(grid, [grid.T], height)
            Driver(sheet.stepper(lanes), [at_end]).run(sheet, lanes)
            heights.append(at_end.values()[:used, 0])
        return {"height": np.concatenate(heights)}

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        # The rows may be on disk, so their moments are summed a slice at a time.
        height = estimate_mean(RunningMoments(slices(stored["height"], self.samples)))
        summary = {
            "samples": self.samples,
            "peak_of": "abs(u)" if self.absolute else "u",
            "mean": float(height.mean),
            **height.entry(prefix="mean_"),  # mean_ci and mean_reliable
            "warnings": self.warnings() + height.warnings("the mean height"),
        }
        return Findings(summary)
