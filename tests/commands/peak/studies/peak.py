"""The mean height of the highest point of u at the final time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments, slices
from chfdm_cli.studies.base import SchemeStudy
from chfdm_cli.studies.costs import working_bytes


@dataclass(frozen=True)
class Peak(SchemeStudy):
    absolute: bool  # whether to take the peak of |u|

    kind = "peak"
    setting_to_shrink = "n or samples"

    @property
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        return {"height": ("sample",)}

    @property
    def samples(self) -> int:
        return self.config.samples

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"absolute": self.absolute}

    def cost(self) -> Cost:
        return Cost(
            node_steps=self.config.grid.node_steps,
            stored_bytes=8,
            working_bytes=working_bytes(self.config.problem, self.grids),
        )

    def compute(self, samples: range) -> Batch:
        sheet, heights = self.sheet(self.config.grid), []
        for lanes, used in self.groups(samples):  # a group is padded with spare lanes
            stepper = sheet.stepper(lanes)
            for normals in sheet.chunks(lanes):
                stepper.advance(normals)
            u = stepper.state.reshape(-1, len(lanes))[:, :used]  # (node, sample)
            heights.append((np.abs(u) if self.absolute else u).max(axis=0))
        return {"height": np.concatenate(heights)}

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        height = estimate_mean(RunningMoments(slices(stored["height"], self.samples)))
        summary = {
            "samples": self.samples,
            "peak_of": "abs(u)" if self.absolute else "u",
            "mean": float(height.mean),
            **height.entry(prefix="mean_"),  # mean_ci and mean_reliable
            "warnings": self.warnings() + height.warnings("the mean height"),
        }
        return Findings(summary)
