"""The claim that u is Hölder continuous in Lᵖ(Ω): exponent 1 in space, nearly 3/8 in time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.study import Batch
from chfdm_cli.solvers.banded.stepper import Stepper
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.recorder import Probe, Recorder
from chfdm_cli.studies.verify.claims import Measurement
from chfdm_cli.studies.verify.evidence import Evidence, resolving_cells
from chfdm_cli.studies.verify.rules import rate_at_least

# A lag of a few steps would see backward Euler's smoothing, not the equation.
_CELL_LAGS, _STEP_LAGS = (1, 2, 4, 8), (8, 16, 32, 64, 128)
_STEPS = 4096  # at least, and to each unit of time
_POWER = 4


@dataclass(frozen=True)
class Holder(Evidence):
    family = "holder"
    axes = {"space": ("sample", "cell_lag"), "time": ("sample", "step_lag")}

    @property
    def grids(self) -> list[Grid]:
        config = self.config
        return [
            Grid(
                8 * resolving_cells(config),
                max(config.m, _STEPS, math.ceil(_STEPS * config.T)),
                config.T,
            )
        ]

    def group_rows(self, lanes: Integers) -> Batch:
        (grid,) = self.grids
        steps = grid.m - np.array([*reversed(_STEP_LAGS), 0])
        recorder = Recorder(
            Stepper(self.config.problem, grid, lanes), Probe(grid, steps * grid.tau, grid.nodes)
        )
        for normals in Sheet(self.config.seed, grid).chunks(lanes):
            recorder.advance(normals)
        final, *earlier = recorder.values().transpose(1, 0, 2)[::-1]
        return {
            "space": _sizes([final[:, lag:] - final[:, :-lag] for lag in _CELL_LAGS]),
            "time": _sizes([final - state for state in earlier]),
        }

    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]:
        (grid,) = self.grids
        return {
            f"holder-{axis}": self.exponent(
                [lag * spacing for lag in lags],
                self.moment(stored[axis], _POWER),
                partial(rate_at_least, predicted=rate),
            )
            for axis, lags, spacing, rate in (
                ("space", _CELL_LAGS, grid.h, 1),
                ("time", _STEP_LAGS, grid.tau, 0.375),
            )
        }


def _sizes(increments: list[Floats]) -> Floats:
    """The bound is uniform in x, so it holds for the mean over nodes, which is far less noisy."""
    return np.stack([np.mean(lag**_POWER, axis=1) ** (1 / _POWER) for lag in increments], axis=1)
