"""The claim that u equals u_R while it stays within R, which it ever more surely does."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.drift import steepest_fall
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.solvers.banded.stepper import Stepper
from chfdm_cli.solvers.noise import Sheet, groups
from chfdm_cli.statistics.tails import wilson_interval
from chfdm_cli.studies.base import config_grid
from chfdm_cli.studies.verify.claims import Measurement, point
from chfdm_cli.studies.verify.evidence import Evidence
from chfdm_cli.studies.verify.rules import INCONCLUSIVE, PATH_TOLERANCE, localises

_PILOT_SAMPLES = 128
_QUANTILES = (0.1, 0.4, 0.7, 0.9)  # of the pilot paths' largest values, so paths do cross each R


@lru_cache(maxsize=2)
def pilot_peaks(config: Config) -> Floats:
    """The largest |u| on each of some pilot paths, without any cut-off."""
    grid, problem = config_grid(config), replace(config.problem, cutoff=None)
    sheet, peaks = Sheet(config.seed, grid, pilot=True), []
    for _, lanes in groups(_PILOT_SAMPLES):
        stepper = Stepper(problem, grid, lanes, sheet.source)
        peak = np.abs(stepper.state).max(axis=0)
        for normals in sheet.chunks(lanes):
            peak = np.maximum(peak, np.abs(stepper.trace(normals)).max(axis=(0, 1)))
        peaks.append(peak)
    return np.concatenate(peaks)


@dataclass(frozen=True)
class Localisation(Evidence):
    family = "localisation"
    axes = dict.fromkeys(("radius", "left", "gap_within", "gap"), ("sample", "cutoff"))

    def cost(self) -> Cost:
        cost = super().cost()
        return replace(cost, node_steps=(1 + len(_QUANTILES)) * cost.node_steps)

    def prepare(self) -> None:
        pilot_peaks(self.config)

    def group_rows(self, lanes: Integers) -> Batch:
        config, grid, radii = self.config, config_grid(self.config), self._radii()
        free, *cut = (
            Stepper(replace(config.problem, cutoff=radius), grid, lanes)
            for radius in (None, *radii)
        )
        peak = np.abs(free.state).max(axis=0)
        gap_within, gap = np.zeros((2, len(radii), len(lanes)))
        for normals in Sheet(config.seed, grid).chunks(lanes):
            path = free.trace(normals)
            peaks = np.maximum(peak, np.maximum.accumulate(np.abs(path).max(axis=1)))
            peak = peaks[-1]
            for index, (radius, stepper) in enumerate(zip(radii, cut, strict=True)):
                gaps = np.abs(stepper.trace(normals) - path).max(axis=1)
                gap[index] = np.maximum(gap[index], gaps.max(axis=0))
                gap_within[index] = np.maximum(
                    gap_within[index], (gaps * (peaks <= radius)).max(axis=0)
                )
        left = (peak[:, None] > radii).astype(np.int8)
        return {
            "radius": np.tile(radii, (len(lanes), 1)),
            "left": left,
            "gap_within": gap_within.T,
            "gap": gap.T,
        }

    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]:
        count = self.samples
        gap_within, gap = (float(stored[name][:count].max()) for name in ("gap_within", "gap"))
        leavers = stored["left"][:count].sum(axis=0)
        intervals = [wilson_interval(int(number), count) for number in leavers]
        points = list(map(point, stored["radius"][0], leavers / count, intervals))
        verdict = localises(gap_within, gap, intervals)
        fall = steepest_fall(replace(self.config.problem, cutoff=points[-1][0]))
        if gap_within > PATH_TOLERANCE and self.config.tau * fall**2 >= 4:
            reason = f"steps of f_R may have several solutions; use tau < {4 / fall**2:.2g}"
            verdict = INCONCLUSIVE, reason
        return {"localisation": Measurement(gap_within, None, *verdict, points)}

    def _radii(self) -> list[float]:
        peaks = pilot_peaks(self.config)
        # Paths that never exceed u₀ all share its peak, which would make the radii equal.
        rising = peaks[peaks > peaks.min()]
        radii = (
            np.quantile(rising, _QUANTILES)
            if len(rising) >= 8
            else peaks.max() * np.array([0.6, 0.8, 1, 1.2])
        )
        return [max(float(f"{radius:.4g}"), 1e-12) for radius in radii]
