"""The claim that u is Hölder continuous in Lᵖ(Ω): exponent 1 in space, nearly 3/8 in time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.grid import Grid, papers_grid
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.study import Batch
from chfdm_cli.studies.scales import own_time, scales
from chfdm_cli.studies.verify.claims import Measurement
from chfdm_cli.studies.verify.evidence import Evidence, resolving_cells, thinned
from chfdm_cli.studies.verify.rules import excused, rate_at_least

# A lag of a few steps would see backward Euler's smoothing, not the equation.
CELL_LAGS, STEP_LAGS = (1, 2, 4, 8), (8, 16, 32, 64)
_STEPS = 1024
ENDS = _STEPS - STEP_LAGS[-1] * np.arange(4)  # the steps at which increments end
_KEPT = np.unique(ENDS - np.array([0, *STEP_LAGS])[:, None])
_POWER = 4


@dataclass(frozen=True)
class Holder(Evidence):
    family = "holder"
    axes = {"space": ("sample", "cell_lag"), "time": ("sample", "step_lag"), "size": ("sample",)}

    @property
    def samples(self) -> int:
        return thinned(super().samples, self.grids[0].n // 128)

    @property
    def grids(self) -> list[Grid]:
        """The exponents show only at lags well under the problem's own length and time."""
        end = own_time(self.config.problem, self.config.T)
        return [papers_grid(8 * resolving_cells(end), _STEPS, end)]

    def identity(self) -> dict[str, Any]:
        return super().identity() | self.grids_identity()

    def prepare(self) -> None:
        super().prepare()
        self._noise_free  # noqa: B018

    @cached_property
    def _noise_free(self) -> Floats:
        (grid,) = self.grids
        return self.noise_free(self.config.problem, grid, _KEPT * grid.tau)

    def group_rows(self, lanes: Integers) -> Batch:
        (grid,) = self.grids
        u = self.states(self.config.problem, grid, _KEPT * grid.tau, lanes)
        random = u - self._noise_free
        last, *earlier = (random[:, _KEPT.searchsorted(ENDS - lag)] for lag in (0, *STEP_LAGS))
        return {
            "space": _sizes([last[..., lag:] - last[..., :-lag] for lag in CELL_LAGS]),
            "time": _sizes([last - state for state in earlier]),
            "size": np.abs(u).max(axis=(1, 2)),
        }

    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]:
        (grid,) = self.grids
        size, measurements = float(stored["size"][: self.samples].max()), {}
        # The finest grid allowed may still be too coarse for f, or for so short a time.
        length = grid.T**0.25 / max(1, scales(self.config.problem, grid.T).stiffness * grid.T**0.5)
        for axis, lags, spacing, rate in (
            ("space", CELL_LAGS, grid.h, 1),
            ("time", STEP_LAGS, grid.tau, 0.375),
        ):
            found = self.exponent(
                [lag * spacing for lag in lags],
                self.moment(stored[axis], _POWER),
                partial(rate_at_least, predicted=rate),
            )
            if CELL_LAGS[-1] * grid.h > 0.6 * length:
                reason = f"n = {grid.n} is too coarse for this problem's length, {length:.2g}"
                found = found.judged(excused(found.judgement, reason))
            measurements[f"holder-{axis}"] = self.qualified(found, size)
        return measurements


def _sizes(increments: list[Floats]) -> Floats:
    """The bound is uniform in t and x, so it holds for the mean over them, which is less noisy."""
    sizes = []
    for lag in increments:
        largest = np.maximum(np.abs(lag).max(axis=(1, 2)), 1e-300)  # so that no power underflows
        squares = np.square(lag / largest[:, None, None])
        sizes.append(largest * np.mean(squares ** (_POWER // 2), axis=(1, 2)) ** (1 / _POWER))
    return np.stack(sizes, axis=1)
