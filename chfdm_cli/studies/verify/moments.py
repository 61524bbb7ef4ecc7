"""The claim that moments of the H¹ and maximum norms stay bounded as the grid is refined.

n and m are refined together, on one sheet. The growth is the exponent of n in the norm's fourth
moment, taken to the power 1/4, at the worst of a few times.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.grid import Grid, papers_grid
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.study import Batch
from chfdm_cli.solvers.driver import Driver
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.solvers.tracker import Store
from chfdm_cli.statistics.slopes import fitted_order
from chfdm_cli.studies.scales import relaxation_time, scales
from chfdm_cli.studies.verify.evidence import Evidence, resolving_cells, thinned
from chfdm_cli.studies.verify.measurement import Measurement
from chfdm_cli.studies.verify.rules import NEGLIGIBLE_RATE, stays_bounded

_REFINEMENTS = (1, 2, 4, 8)
_TIMES = 4  # evenly spaced in (0, T]; t = 0 would hide any growth behind u₀
_POWER = 4
_RELAXATION_STEPS = 128  # in the problem's relaxation time, on the coarsest grid
_SETTLED = 0.6 * NEGLIGIBLE_RATE  # the most that bounded moments may still rise on usable grids


@dataclass(frozen=True)
class Moments(Evidence):
    family = "moments"
    axes = dict.fromkeys(("h1", "max"), ("sample", "level", "moment_time"))

    @property
    def samples(self) -> int:
        return thinned(super().samples, self.grids[0].n // resolving_cells(self.config.T))

    @property
    def grids(self) -> list[Grid]:
        """Bounded moments still rise until the steps resolve the problem's relaxation time."""
        if self._config_steps_suffice:
            return _ladder(self.config.m, self.config.T)
        return _ladder(_RELAXATION_STEPS, relaxation_time(self.config.problem, self.config.T))

    @cached_property
    def _config_steps_suffice(self) -> bool:
        return self._linear_growth(_ladder(self.config.m, self.config.T)) <= _SETTLED

    @cached_property
    def _noise_is_faint(self) -> bool:
        return scales(self.config.problem, self.grids[0].T).noise_is_faint

    @cached_property
    def _subtracted(self) -> list[Floats]:
        """The noise-free solution on each grid, where it would hide a growth of the rest."""
        if not self._noise_is_faint:
            return [np.zeros(1) for _ in self.grids]
        return [self.noise_free(self.config.problem, grid, _times(grid)) for grid in self.grids]

    def identity(self) -> dict[str, Any]:
        identity = super().identity()
        if not self._config_steps_suffice:
            identity |= self.grids_identity()
        if self._noise_is_faint:
            identity["less"] = "noise-free"
        return identity

    def prepare(self) -> None:
        super().prepare()
        self._subtracted  # noqa: B018

    def group_rows(self, lanes: Integers) -> Batch:
        grids = self.grids
        stores = [Store(grid, _times(grid)) for grid in grids]
        drivers = [
            Driver(Stepper(self.config.problem, store.grid, lanes), [store]) for store in stores
        ]
        for level, normals in self.sheet(grids[-1]).coupled(lanes, grids):
            drivers[level].advance(normals)
        h1, largest = [], []
        for store, subtracted in zip(stores, self._subtracted, strict=True):
            (line,) = store.grid.axes
            u = store.values() - subtracted  # (lane, time, node)
            h1.append(np.sqrt((np.diff(u) ** 2).sum(axis=2) / line.h))
            largest.append(np.abs(u).max(axis=2))
        return {"h1": np.stack(h1, axis=1), "max": np.stack(largest, axis=1)}

    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]:
        grids, measurements = self.grids, {}
        size_of_u = scales(self.config.problem, grids[0].T).initial
        for norm in self.axes:
            moments = self.moment(stored[norm], _POWER).max(axis=2)
            growth = self.exponent([grid.n for grid in grids], moments, stays_bounded)
            if self._linear_growth(grids) > _SETTLED:
                growth = growth.excused(
                    "the grids are too coarse for this problem: a linear one grows on them too"
                )
            measurements[f"moments-{norm}"] = self.qualified(growth, size_of_u)
        return measurements

    def _linear_growth(self, grids: list[Grid]) -> float:
        """The growth on these grids of the noise's H¹ norm, for a linear f that is as stiff.

        The paper's step divides the mode λ by 1 + z, with z = τλ(λ + f′). So after m steps its
        variance is τ(1 − (1 + z)⁻²ᵐ)/(z(2 + z)), and it adds λ times that to the squared norm.
        """
        sizes, norms = scales(self.config.problem, grids[0].T), []
        for grid in grids:
            lam = -grid.eigenvalues
            z = grid.tau * lam * (lam + max(sizes.stiffness, sizes.fall))
            variances = grid.tau * -np.expm1(-2 * grid.m * np.log1p(z)) / z / (2 + z)
            norms.append(np.sqrt(lam @ variances))
        return -float(fitted_order([grid.n for grid in grids], np.array(norms)))


def _ladder(steps: int, end: float) -> list[Grid]:
    return [
        papers_grid(resolving_cells(end) * factor, steps * factor, end) for factor in _REFINEMENTS
    ]


def _times(grid: Grid) -> Floats:
    return np.linspace(0, grid.T, _TIMES + 1)[1:]
