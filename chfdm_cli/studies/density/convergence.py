"""`density --converge`: L¹ distances between the densities of coupled grids."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis, DensitySection
from chfdm_cli.exact.linear import LinearCase
from chfdm_cli.results.findings import Findings, Rows, Variable, coordinate
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.statistics.bootstrap import Bootstrap
from chfdm_cli.statistics.conditional import unresolved_mass
from chfdm_cli.statistics.gaussian import l1_between_normals, mean_absolute
from chfdm_cli.statistics.moments import RunningMoments
from chfdm_cli.statistics.slopes import fitted_order
from chfdm_cli.studies.base import few_samples
from chfdm_cli.studies.density.averages import StoredCurves
from chfdm_cli.studies.density.sampler import sampler, sampling_cost
from chfdm_cli.studies.density.target import density_time, refuse_without_density
from chfdm_cli.studies.ladders import LadderStudy

_ROUND_OFF = 1e-9
_SATURATED = 1.0  # a distance cannot pass 2, so above this it follows no rate
_UNRESOLVED = 1e-3
_BOOTSTRAP_GROUPS = 256


def _axes(axis: Axis) -> dict[str, tuple[str, ...]]:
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
    axes = _axes("space") | _axes("time")
    setting_to_shrink = "the levels and the references under density"

    def __post_init__(self) -> None:
        refuse_without_density(self.config)

    @property
    def section(self) -> DensitySection:
        return self.config.density

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"t": density_time(self.config)}

    def warnings(self) -> list[str]:
        return super().warnings() + few_samples(self.samples)

    def cost(self) -> Cost:
        costs = [sampling_cost(self.config, self.ladder(axis)) for axis in self.ladder_axes]
        return Cost(
            node_steps=sum(cost.node_steps for cost in costs),
            stored_bytes=sum(cost.stored_bytes for cost in costs),
            working_bytes=sum(cost.working_bytes for cost in costs),
        )

    def prepare(self) -> None:
        for axis in self.ladder_axes:
            sampler(self.config, self.ladder(axis))

    def compute(self, samples: range) -> Batch:
        return {
            f"{axis}_{name}": rows
            for axis in self.ladder_axes
            for name, rows in sampler(self.config, self.ladder(axis)).curves(samples).items()
        }

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        summary: dict[str, Any] = {
            "x": self.section.x,
            "t": density_time(self.config),
            "samples": self.samples,
        }
        variables: dict[str, Variable] = {}
        warnings = self.warnings()
        for axis in self.ladder_axes:
            curves = StoredCurves(stored, self.samples, f"{axis}_")
            findings = self._reduce_ladder(axis, curves)
            summary[axis] = findings.summary
            variables |= findings.variables
            warnings += _warnings(axis, findings, curves.cell)
        return Findings(summary | {"warnings": warnings}, variables)

    def _reduce_ladder(self, axis: Axis, curves: StoredCurves) -> Findings:
        grids, ladder = self.ladder(axis), self.section.ladder(axis)
        bootstrap = Bootstrap(self.samples, _BOOTSTRAP_GROUPS)
        pdf, difference = RunningMoments(), RunningMoments()
        group_sums = np.zeros((bootstrap.groups, len(grids), len(curves.y)))
        for laws in curves.laws():
            differences = laws.pdfs - laws.pdfs[:, -1:]
            np.add.at(group_sums, bootstrap.group_of(pdf.count, len(differences)), differences)
            pdf.add(laws.pdfs)
            difference.add(differences)
        distances = np.stack(
            [
                curves.l1(bootstrap.means(group_sums[:, level]))
                for level in range(len(ladder.levels))
            ],
            axis=1,
        )
        floors = curves.l1(mean_absolute(0.0, difference.standard_error))[:-1]
        interpolation = curves.l1(curves.interpolation_change - curves.interpolation_change[-1])[
            :-1
        ]
        resolved = distances[0] > 2 * np.maximum(np.maximum(floors, interpolation), _ROUND_OFF)
        saturated = distances[0] > _SATURATED
        resolved &= ~saturated
        levels = [
            {
                "n": grid.n,
                "m": grid.m,
                "l1": float(distances[0, level]),
                "ci": bootstrap.positive_interval(distances[:, level]),
                "noise_floor": float(floors[level]),
                "interpolation_error": float(interpolation[level]),
                "saturated": bool(saturated[level]),
                "resolved": bool(resolved[level]),
            }
            for level, grid in enumerate(grids[:-1])
        ]
        if linear := LinearCase.of(self.config.problem):
            *exact, reference = (
                linear.law(grid, density_time(self.config), self.section.x) for grid in grids
            )
            for level, law in zip(levels, exact, strict=True):
                level["exact_l1"] = l1_between_normals(law, reference)
        fit: dict[str, Any] = {"order": None, "ci": None}
        if resolved.sum() >= 2:
            orders = fitted_order(
                np.array(ladder.levels)[resolved].tolist(), distances[:, resolved]
            )
            fit = {"order": float(orders[0]), "ci": bootstrap.interval(orders)}
        axes = (f"{axis}_{RESOLUTION_KEY[axis]}", f"{axis}_y")
        return Findings(
            fit | {"reference": {"n": grids[-1].n, "m": grids[-1].m}, "levels": levels},
            {
                **coordinate(axes[0], (*ladder.levels, ladder.reference)),
                **coordinate(axes[1], curves.y),
                f"{axis}_pdf": Variable(axes, pdf.mean),
                f"{axis}_difference_standard_error": Variable(axes, difference.standard_error),
            },
        )


def _warnings(axis: Axis, findings: Findings, cell: float) -> list[str]:
    warnings, summary = [], findings.summary
    if any(level["saturated"] for level in summary["levels"]):
        warnings.append(
            f"some {axis} levels have densities that barely overlap the reference's, and are not "
            "fitted. Use finer levels."
        )
    elif summary["order"] is None:
        warnings.append(
            f"fewer than two {axis} levels stand above twice the noise floor, so no order is "
            "fitted. Use more samples, or more and coarser levels."
        )
    if (
        missed := unresolved_mass(findings.variables[f"{axis}_pdf"].values[-1], cell)
    ) > _UNRESOLVED:
        warnings.append(
            f"the law has a spike or a long tail that its grid does not resolve, so the {axis} "
            f"distances may be too small by up to {min(missed, 2):.2g}."
        )
    return warnings
