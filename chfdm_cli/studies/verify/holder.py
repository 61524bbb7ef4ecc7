"""The claim that u is Hölder continuous in Lᵖ(Ω): exponent 1 in space, nearly 3/8 in time.

An exponent is the slope of log ‖increment‖ against log lag, in L⁴(Ω). The increments are those of u
less the noise-free solution.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.grid import Grid, papers_grid
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.study import Batch
from chfdm_cli.studies.scales import relaxation_time, scales
from chfdm_cli.studies.verify.claims import PREDICTED
from chfdm_cli.studies.verify.evidence import Evidence, resolving_cells, thinned
from chfdm_cli.studies.verify.measurement import Measurement
from chfdm_cli.studies.verify.rules import rate_at_least

# A lag of a few steps would see backward Euler's smoothing, not the equation.
CELL_LAGS, STEP_LAGS = (1, 2, 4, 8), (8, 16, 32, 64)
_STEPS = 1024
ENDS = _STEPS - STEP_LAGS[-1] * np.arange(4)  # the steps at which increments end
_STORED_STEPS = np.unique([ENDS - lag for lag in (0, *STEP_LAGS)])
_USUAL_CELLS = 128  # a finer grid gets fewer samples
_POWER = 4


@dataclass(frozen=True)
class Holder(Evidence):
    family = "holder"
    axes = {"space": ("sample", "cell_lag"), "time": ("sample", "step_lag"), "size": ("sample",)}

    @property
    def samples(self) -> int:
        return thinned(super().samples, self.grids[0].n // _USUAL_CELLS)

    @property
    def grids(self) -> list[Grid]:
        """The exponents show only at lags well under the problem's length and relaxation time."""
        end = relaxation_time(self.config.problem, self.config.T)
        return [papers_grid(CELL_LAGS[-1] * resolving_cells(end), _STEPS, end)]

    def identity(self) -> dict[str, Any]:
        return super().identity() | self.grids_identity()

    def prepare(self) -> None:
        super().prepare()
        self._noise_free  # noqa: B018

    @cached_property
    def _noise_free(self) -> Floats:
        (grid,) = self.grids
        return self.noise_free(self.config.problem, grid, _STORED_STEPS * grid.tau)

    def group_rows(self, lanes: Integers) -> Batch:
        (grid,) = self.grids
        u = self.states(self.config.problem, grid, _STORED_STEPS * grid.tau, lanes)
        from_noise = u - self._noise_free

        def after(steps: Integers) -> Floats:
            return from_noise[:, _STORED_STEPS.searchsorted(steps)]

        at_ends = after(ENDS)
        in_space = [_norm(at_ends[..., lag:] - at_ends[..., :-lag]) for lag in CELL_LAGS]
        in_time = [_norm(at_ends - after(ENDS - lag)) for lag in STEP_LAGS]
        return {
            "space": np.stack(in_space, axis=1),
            "time": np.stack(in_time, axis=1),
            "size": np.abs(u).max(axis=(1, 2)),
        }

    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]:
        (grid,) = self.grids
        (line,) = grid.axes
        size_of_u, measurements = float(stored["size"][: self.samples].max()), {}
        # The finest grid allowed may still be too coarse for f, or for so short a time.
        stiffness = scales(self.config.problem, grid.T).stiffness
        length = grid.T**0.25 / max(1, stiffness * grid.T**0.5)
        lags = {
            "space": [lag * line.h for lag in CELL_LAGS],
            "time": [lag * grid.tau for lag in STEP_LAGS],
        }
        for axis in lags:
            name = f"holder-{axis}"
            rule = partial(rate_at_least, predicted=PREDICTED[name])
            exponent = self.exponent(lags[axis], self.moment(stored[axis], _POWER), rule)
            if lags["space"][-1] > 0.6 * length:
                exponent = exponent.excused(
                    f"n = {grid.n} is too coarse for this problem's length, {length:.2g}"
                )
            measurements[name] = self.qualified(exponent, size_of_u)
        return measurements


def _norm(increments: Floats) -> Floats:
    """Each sample's power mean of its increments (sample, time, node).

    The bound is uniform in t and x, so it holds for the mean over them, which is less noisy.
    """
    largest = np.maximum(np.abs(increments).max(axis=(1, 2)), 1e-300)  # so no power underflows
    squares = np.square(increments / largest[:, None, None])
    return np.asarray(largest * np.mean(squares ** (_POWER // 2), axis=(1, 2)) ** (1 / _POWER))
