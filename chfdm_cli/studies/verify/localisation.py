"""The claim that u equals u_R while it stays within R, which it ever more surely does."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.drift import steepest_fall
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.solvers.noise import Sheet, groups
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.statistics.tails import lower_tail_index, wilson_interval
from chfdm_cli.studies.scales import scales, sigma_range
from chfdm_cli.studies.verify import rules
from chfdm_cli.studies.verify.claims import Measurement, point
from chfdm_cli.studies.verify.evidence import Evidence
from chfdm_cli.studies.verify.rules import FAIL, INCONCLUSIVE, PASS, PATH_TOLERANCE, Verdict

_PILOT_SAMPLES = 128
_QUANTILES = (0.1, 0.4, 0.7, 0.9)  # of the pilot paths' largest values, so paths do cross each R
_TIMES = 16  # at which a path is held against the noise-free one
_GAPS = ("gap_both_within", "gap_within", "gap")  # while u and u_R are within R; u is; at any time


@lru_cache(maxsize=2)
def pilot_peaks(config: Config) -> Floats:
    """The largest |u| on each of some pilot paths, without any cut-off."""
    grid, problem = config.grid, replace(config.problem, cutoff=None)
    sheet, peaks = Sheet(config.problem, config.seed, grid, pilot=True), []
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
    axes = {
        **dict.fromkeys(("radius", "left", *_GAPS), ("sample", "cutoff")),
        **dict.fromkeys(("peak", "excursion"), ("sample",)),
    }

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"excursion_times": _TIMES}

    def cost(self) -> Cost:
        cost = super().cost()
        return replace(cost, node_steps=(1 + len(_QUANTILES)) * cost.node_steps)

    def prepare(self) -> None:
        pilot_peaks(self.config)
        self._noise_free  # noqa: B018

    @cached_property
    def _noise_free(self) -> dict[int, Floats]:
        """The state without noise or cut-off, after some of the steps."""
        grid, problem = self.config.grid, replace(self.config.problem, cutoff=None)
        steps = np.unique(np.ceil(np.arange(1, _TIMES + 1) * grid.m / _TIMES).astype(int))
        states = self.noise_free(problem, grid, steps * grid.tau)
        return dict(zip(steps.tolist(), states, strict=True))

    def group_rows(self, lanes: Integers) -> Batch:
        config, grid, radii = self.config, self.config.grid, self._radii()
        free, *cut = (
            Stepper(replace(config.problem, cutoff=radius), grid, lanes)
            for radius in (None, *radii)
        )
        peak = np.abs(free.state).max(axis=0)
        largest = np.zeros((len(_GAPS), len(radii), len(lanes)))
        excursion, taken = np.zeros(len(lanes)), 0
        for normals in Sheet(config.problem, config.seed, grid).chunks(lanes):
            path = free.trace(normals)
            peaks = np.maximum(peak, np.maximum.accumulate(np.abs(path).max(axis=1)))
            peak = peaks[-1]
            for step, state in self._noise_free.items():
                if 0 < step - taken <= len(path):
                    away = np.abs(path[step - taken - 1] - state[:, None]).max(axis=0)
                    excursion = np.maximum(excursion, away)
            taken += len(path)
            for index, (radius, stepper) in enumerate(zip(radii, cut, strict=True)):
                difference = stepper.trace(normals)
                difference -= path
                gaps = np.abs(difference, out=difference).max(axis=1)
                gaps = np.maximum(largest[-1, index], np.maximum.accumulate(gaps))
                counted = [gaps * (peaks + gaps <= radius), gaps * (peaks <= radius), gaps]
                largest[:, index] = np.maximum(largest[:, index], np.max(counted, axis=1))
        left = (peak[:, None] > radii).astype(np.int8)
        return {
            "radius": np.tile(radii, (len(lanes), 1)),
            "left": left,
            **{name: rows.T for name, rows in zip(_GAPS, largest, strict=True)},
            "peak": peak,
            "excursion": excursion,
        }

    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]:
        count, radii = self.samples, stored["radius"][0]
        gaps = [float(np.max(stored[name][:count] / radii)) for name in _GAPS]
        leavers = stored["left"][:count].sum(axis=0)
        intervals = [wilson_interval(int(number), count) for number in leavers]
        points = list(map(point, radii, leavers / count, intervals))
        decay, note = self._decay(stored["excursion"][:count], stored["peak"][:count])
        verdict = rules.weakest(self._agreement(gaps, float(radii[-1])), decay)
        found = Measurement(gaps[1], None, *verdict, points)
        return {"localisation": found.noting(note) if note else found}

    def _agreement(self, gaps: list[float], radius: float) -> Verdict:
        """Judge the largest values of |u − u_R|/R."""
        config, (both_within, within, beyond) = self.config, gaps
        if within <= PATH_TOLERANCE < beyond:
            return PASS, ""
        if within <= PATH_TOLERANCE:
            return INCONCLUSIVE, "no path went far enough beyond R for the cut-off to act"
        free = replace(config.problem, cutoff=None)
        explained = rules.STEP_TOLERANCE * config.m * scales(free, config.T).amplification
        if within <= explained:
            return INCONCLUSIVE, "the gap is no more than the solver's tolerance can grow to"
        # The cut-off's steep fall can give a step further solutions, but only beyond R.
        fall = steepest_fall(free if both_within > explained else replace(free, cutoff=radius))
        if config.tau * fall**2 >= 4:
            reason = f"steps of f_R may have several solutions; use tau < {4 / fall**2:.2g}"
            return INCONCLUSIVE, reason
        return FAIL, f"u and u_R differ by {within:.2g} R on a path that is still within R"

    def _decay(self, excursions: Floats, peaks: Floats) -> tuple[Verdict, str]:
        """Judge a in P(the noise carries u further than R) ≈ C·R⁻ᵃ, and put it in words."""
        if np.median(excursions) <= rules.STEP_TOLERANCE * np.median(peaks):
            return rules.NOISE_UNRESOLVED, ""
        index, interval = lower_tail_index(1 / np.maximum(excursions, 1e-300)) or (None, None)
        verdict = rules.above(interval, rules.LEAVING_POWER)
        if interval is None:
            return verdict, ""
        verdict = rules.about("the power of 1/R in the chance of leaving", verdict)
        if excursions.max() <= self._reach():
            reason = "the chance of leaving falls slowly, but only at an R that sigma can reach"
            verdict = rules.excused(verdict, reason)
        low, high = interval
        return (
            verdict,
            f"the chance of leaving falls like R^-a, a = {index:.3g} [{low:.3g}, {high:.3g}]",
        )

    def _reach(self) -> float:
        """Eight standard deviations of u, were σ always at its largest."""
        config, problem = self.config, replace(self.config.problem, cutoff=None)
        own = scales(problem, config.T)
        spread = sigma_range(problem)[1] * min(config.T, 1) ** 0.375 / math.sqrt(math.pi)
        return 8 * max(spread * own.amplification, own.spread)

    def _radii(self) -> list[float]:
        peaks = pilot_peaks(self.config)
        # Paths that never exceed u₀ all share its peak, which would make the radii equal.
        rising = peaks[peaks > peaks.min()]
        radii = (
            np.quantile(rising, _QUANTILES)
            if len(rising) >= 8
            else peaks.max() * np.array([0.6, 0.8, 1, 1.2])
        )
        return [max(float(f"{radius:.4g}"), 1e-300) for radius in radii]
