"""The density from plain samples, by a kernel estimate or a histogram."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.recorder import Recorder
from chfdm_cli.statistics.estimators import histogram_estimate, kernel_estimate
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments, slices
from chfdm_cli.studies.base import working_bytes
from chfdm_cli.studies.density.estimate import PROBABILITIES, DensityStudy
from chfdm_cli.studies.density.target import density_probe, density_time, refuse_if_constant

_ESTIMATORS = {
    "kde": (kernel_estimate, "bandwidth"),
    "histogram": (histogram_estimate, "bin_width"),
}
_ESTIMATOR_COPIES = 6  # of the samples, which it holds in memory


@dataclass(frozen=True)
class PlainDensity(DensityStudy):
    def cost(self) -> Cost:
        node_steps = self.config.grid.node_steps * density_time(self.config) / self.config.T
        return Cost(
            node_steps,
            8,
            working_bytes(self.config.problem, self.grids),
            reduction_bytes=8 * _ESTIMATOR_COPIES * self.samples,
        )

    def prepare(self) -> None:
        refuse_if_constant(self.config, self._values(np.arange(LANES), pilot=True))

    def compute(self, samples: range) -> Batch:
        return {
            "plain": np.concatenate(
                [self._values(lanes)[:used] for lanes, used in self.groups(samples)]
            )
        }

    def _values(self, lanes: Integers, pilot: bool = False) -> Floats:
        config, grid = self.config, self.config.grid
        probe, sheet = (
            density_probe(config, grid),
            Sheet(config.problem, config.seed, grid, pilot),
        )
        recorder = Recorder(sheet.stepper(lanes), probe)
        for normals in sheet.chunks(lanes, probe.last_step):
            recorder.advance(normals)
        return recorder.values()[:, 0]

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        values = stored["plain"][: self.samples]
        estimator, width_name = _ESTIMATORS[self.config.density.method]
        estimate, centre = (
            estimator(values),
            estimate_mean(RunningMoments(slices(values, len(values)))),
        )
        figures = {"solves": self.samples, "std": float(centre.std), width_name: estimate.width}
        spike = (
            "the band and the L1 error are unreliable: the law has a spike that this estimate "
            "smooths away, and whose shape the samples do not show. The "
            "quantiles and the distribution function are the samples' own, and are not affected."
        )
        # Smoothing would widen the quantiles.
        quantiles = np.quantile(values, PROBABILITIES)
        return self.findings(
            estimate, quantiles, centre, figures, [spike] * (not estimate.resolved)
        )


@dataclass(frozen=True)
class StoredDensity(PlainDensity):
    """The same from samples that an ensemble already holds."""

    values: Floats = field(compare=False)

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"stored": True}

    def cost(self) -> Cost:
        return replace(super().cost(), node_steps=0)

    def prepare(self) -> None:
        refuse_if_constant(self.config, self.values)

    def compute(self, samples: range) -> Batch:
        return {"plain": self.values[samples.start : samples.stop]}

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        findings = super().reduce(stored)
        return replace(findings, summary=findings.summary | {"solves": 0})
