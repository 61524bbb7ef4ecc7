"""The claim that moments of the H¹ and maximum norms stay bounded as the grid is refined."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from chfdm_cli.arrays import Integers
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.study import Batch
from chfdm_cli.solvers.banded.stepper import Stepper
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.recorder import Probe, Recorder
from chfdm_cli.studies.verify.claims import Measurement
from chfdm_cli.studies.verify.evidence import Evidence, resolving_cells
from chfdm_cli.studies.verify.rules import stays_bounded

_REFINEMENTS = (1, 2, 4, 8)
_TIMES = 4  # evenly spaced in (0, T]; t = 0 would hide any growth behind u₀
_POWER = 4


@dataclass(frozen=True)
class Moments(Evidence):
    family = "moments"
    axes = dict.fromkeys(("h1", "max"), ("sample", "level", "moment_time"))

    @property
    def grids(self) -> list[Grid]:
        config = self.config
        return [
            Grid(resolving_cells(config) * factor, config.m * factor, config.T)
            for factor in _REFINEMENTS
        ]

    def group_rows(self, lanes: Integers) -> Batch:
        config, grids = self.config, self.grids
        times = np.linspace(0, config.T, _TIMES + 1)[1:]
        recorders = [
            Recorder(Stepper(config.problem, grid, lanes), Probe(grid, times, grid.nodes))
            for grid in grids
        ]
        for level, normals in Sheet(config.seed, grids[-1]).coupled(lanes, grids):
            recorders[level].advance(normals)
        states = [recorder.values() for recorder in recorders]
        h1 = [
            np.sqrt((np.diff(u) ** 2).sum(axis=2) / grid.h)
            for u, grid in zip(states, grids, strict=True)
        ]
        return {
            "h1": np.stack(h1, axis=1),
            "max": np.stack([np.abs(u).max(axis=2) for u in states], axis=1),
        }

    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]:
        cells = [grid.n for grid in self.grids]
        return {
            f"moments-{norm}": self.exponent(
                cells, self.moment(stored[norm], _POWER).max(axis=2), stays_bounded
            )
            for norm in self.axes
        }
