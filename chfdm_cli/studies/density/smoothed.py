"""`density --method kde` and `histogram`: the density from plain Monte Carlo samples of u(t, x).

Both smooth the samples, so unlike conditional Monte Carlo they are biased.
`statistics/estimators.py` has the two estimators and their bands.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.solvers.driver import Driver
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.tracker import Store, at_points
from chfdm_cli.statistics.estimators import histogram_estimate, kernel_estimate
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments, slices
from chfdm_cli.studies.costs import working_bytes
from chfdm_cli.studies.density.estimate import PROBABILITIES, DensityStudy
from chfdm_cli.studies.density.target import density_time, refuse_if_constant

# Each method's estimator, and what the summary calls its width.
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
            stored_bytes=8,
            working_bytes=working_bytes(self.config.problem, self.grids),
            reduction_bytes=8 * _ESTIMATOR_COPIES * self.samples,
        )

    def prepare(self) -> None:
        refuse_if_constant(self.config, self._values(np.arange(LANES), pilot=True))

    def compute(self, samples: range) -> Batch:
        parts = [self._values(lanes)[:count] for lanes, count in self.groups(samples)]
        return {"plain": np.concatenate(parts)}

    def _values(self, lanes: Integers, pilot: bool = False) -> Floats:
        """u(t, x) of these samples."""
        config, grid = self.config, self.config.grid
        sheet = Sheet(config.problem, config.seed, grid, pilot)
        store = Store(grid, [density_time(config)], at_points(grid, *config.density.place))
        Driver(sheet.stepper(lanes), [store]).run(sheet, lanes)
        return store.values()[:, 0]

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        values = stored["plain"][: self.samples]
        estimator, width_name = _ESTIMATORS[self.config.density.method]
        estimate = estimator(values)
        mean = estimate_mean(RunningMoments(slices(values, len(values))))
        entries = {"solves": self.samples, "std": float(mean.std), width_name: estimate.width}
        warnings = []
        if not estimate.resolved:
            warnings.append(
                "the band and the L1 error are unreliable: the law has a spike that this estimate "
                "smooths away, and whose shape the samples do not show. The quantiles and the "
                "distribution function are the samples' own, and are not affected."
            )
        quantiles = np.quantile(values, PROBABILITIES)  # smoothing would move them outwards
        return self.findings(estimate, quantiles, mean, entries, warnings)


@dataclass(frozen=True)
class StoredDensity(PlainDensity):
    """The same from samples that an ensemble already holds."""

    values: Floats = field(compare=False)

    goes_on_from_a_result = True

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
