"""The claim that moments of the H¹ and maximum norms stay bounded as the grid is refined."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.grid import Grid, papers_grid
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.study import Batch
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.recorder import Probe, Recorder
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.statistics.slopes import fitted_order
from chfdm_cli.studies.scales import own_time, scales
from chfdm_cli.studies.verify.claims import Measurement
from chfdm_cli.studies.verify.evidence import Evidence, resolving_cells, thinned
from chfdm_cli.studies.verify.rules import NEGLIGIBLE_RATE, excused, stays_bounded

_REFINEMENTS = (1, 2, 4, 8)
_TIMES = 4  # evenly spaced in (0, T]; t = 0 would hide any growth behind u₀
_POWER = 4
_OWN_STEPS = 128  # to the problem's own time, on the coarsest grid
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
        """Bounded moments still rise until the steps resolve the problem's own time."""
        if self._config_steps_suffice:
            return _ladder(self.config.m, self.config.T)
        return _ladder(_OWN_STEPS, own_time(self.config.problem, self.config.T))

    @cached_property
    def _config_steps_suffice(self) -> bool:
        return self._linear_growth(_ladder(self.config.m, self.config.T)) <= _SETTLED

    @cached_property
    def _faint(self) -> bool:
        return scales(self.config.problem, self.grids[0].T).faint

    @cached_property
    def _subtracted(self) -> list[Floats]:
        """The noise-free solution on each grid, where it would hide a growth of the rest."""
        return [
            self.noise_free(self.config.problem, grid, _times(grid)) if self._faint else np.zeros(1)
            for grid in self.grids
        ]

    def identity(self) -> dict[str, Any]:
        grids = {} if self._config_steps_suffice else self.grids_identity()
        return super().identity() | grids | ({"less": "noise-free"} if self._faint else {})

    def prepare(self) -> None:
        super().prepare()
        self._subtracted  # noqa: B018

    def group_rows(self, lanes: Integers) -> Batch:
        config, grids = self.config, self.grids
        recorders = [
            Recorder(Stepper(config.problem, grid, lanes), Probe(grid, _times(grid), grid.nodes))
            for grid in grids
        ]
        for level, normals in Sheet(config.problem, config.seed, grids[-1]).coupled(lanes, grids):
            recorders[level].advance(normals)
        states = [
            recorder.values() - part
            for recorder, part in zip(recorders, self._subtracted, strict=True)
        ]
        h1 = [
            np.sqrt((np.diff(u) ** 2).sum(axis=2) / grid.h)
            for u, grid in zip(states, grids, strict=True)
        ]
        return {
            "h1": np.stack(h1, axis=1),
            "max": np.stack([np.abs(u).max(axis=2) for u in states], axis=1),
        }

    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]:
        grids, measurements = self.grids, {}
        own, rise = scales(self.config.problem, grids[0].T), self._linear_growth(grids)
        for norm in self.axes:
            moments = self.moment(stored[norm], _POWER).max(axis=2)
            found = self.exponent([grid.n for grid in grids], moments, stays_bounded)
            if rise > _SETTLED:
                reason = "the grids are too coarse for this problem: a linear one grows on them too"
                found = found.judged(excused(found.judgement, reason))
            measurements[f"moments-{norm}"] = self.qualified(found, own.initial)
        return measurements

    def _linear_growth(self, grids: list[Grid]) -> float:
        """The growth on these grids of the noise's H¹ norm, for a linear f that is as stiff."""
        own, norms = scales(self.config.problem, grids[0].T), []
        for grid in grids:
            squares = -grid.eigenvalues
            damping = grid.tau * squares * (squares + max(own.stiffness, own.fall))
            kept = -np.expm1(-2 * grid.m * np.log1p(damping)) / damping / (2 + damping)
            norms.append(np.sqrt(grid.tau * squares @ kept))
        return -float(fitted_order([grid.n for grid in grids], np.array(norms)))


def _ladder(steps: int, end: float) -> list[Grid]:
    return [
        papers_grid(resolving_cells(end) * factor, steps * factor, end) for factor in _REFINEMENTS
    ]


def _times(grid: Grid) -> Floats:
    return np.linspace(0, grid.T, _TIMES + 1)[1:]
