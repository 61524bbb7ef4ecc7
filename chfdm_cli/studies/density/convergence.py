"""`density --converge`: how fast the density of u(t, x) converges in L¹, in space and in time.

A *ladder* is a few levels of n or of m, and a much finer reference. One Brownian sheet drives all
its grids, and each gives a conditional density by conditional Monte Carlo, at the same nodes in Z.
With these common random numbers, most of the sampling error cancels in the differences.
distances.py turns those into distances and an order.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis, DensitySection
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Findings, Rows, Variable
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.studies.base import few_samples
from chfdm_cli.studies.density.distances import reduce_ladder
from chfdm_cli.studies.density.sampling import sampled_curves, sampler
from chfdm_cli.studies.density.stored_curves import StoredCurves
from chfdm_cli.studies.density.target import density_time, refuse_without_density
from chfdm_cli.studies.density.trial import ladders_cost, trial
from chfdm_cli.studies.ladder_warnings import reference_warnings
from chfdm_cli.studies.ladders import LadderStudy


def _array_axes(axis: Axis) -> dict[str, tuple[str, ...]]:
    """Those of one ladder's stored arrays, which stored_curves.py describes."""
    grid, node = f"{axis}_{RESOLUTION_KEY[axis]}", f"{axis}_node"
    return {
        f"{axis}_plain": ("sample", grid),
        f"{axis}_node_count": ("sample",),
        f"{axis}_node_z": (node,),
        f"{axis}_node_u": (node, grid),
    }


@dataclass(frozen=True)
class DensityConvergence(LadderStudy):
    kind = "density-convergence"
    axes = _array_axes("space") | _array_axes("time")
    setting_to_shrink = "n, or the levels and the references under density"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_unsupported()
        refuse_without_density(self.config)

    @property
    def section(self) -> DensitySection:
        return self.config.density

    def identity(self) -> dict[str, Any]:
        return super().identity() | self.section.coordinates | {"t": density_time(self.config)}

    def warnings(self) -> list[str]:
        warnings = super().warnings() + few_samples(self.samples)
        # A reference that shares its levels' method may be close, since the order does not use it.
        # One from `compare_with` is there to stand for the truth.
        for axis in self.other_methods():
            warnings += reference_warnings(self.config.problem, axis, self.ladder(axis))
        return warnings

    @property
    def _ladders(self) -> tuple[tuple[Grid, ...], ...]:
        return tuple(tuple(self.ladder(axis)) for axis in self.ladder_axes)

    def cost(self) -> Cost:
        return ladders_cost(self.config, self._ladders)

    def measured_cost(self) -> Cost:
        return trial(self, self._ladders).cost

    def seconds_per_node_step(self) -> float:
        return trial(self, self._ladders).seconds_per_node_step

    def prepare(self) -> None:
        for axis in self.ladder_axes:
            sampler(self.config, self.ladder(axis))

    def compute(self, samples: range) -> Batch:
        batch: Batch = {}
        for axis in self.ladder_axes:
            curves = sampled_curves(sampler(self.config, self.ladder(axis)), samples)
            for name, rows in curves.items():
                batch[f"{axis}_{name}"] = rows
        return batch

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        summary: dict[str, Any] = {
            **self.section.coordinates,
            "t": density_time(self.config),
            "samples": self.samples,
        }
        variables: dict[str, Variable] = {}
        warnings = self.warnings()
        for axis in self.ladder_axes:
            curves = StoredCurves(stored, self.samples, f"{axis}_")
            ladder = reduce_ladder(self.config, axis, self.ladder(axis), curves)
            summary[axis] = ladder.summary
            variables |= ladder.arrays
            warnings += ladder.warnings
        return Findings(summary | self.notes() | {"warnings": warnings}, variables)
