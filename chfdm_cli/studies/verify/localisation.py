"""The claim that u equals u_R while it stays within R, which it ever more surely does.

u_R solves the equation with f cut off beyond |u| = R. Each sample is solved without a cut-off and
with several, on the same noise. The *gap* is the largest |u − u_R|. A sample's *excursion* is its
largest distance from the noise-free solution, whose tail gives the chance of leaving [−R, R].
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.drift import steepest_fall
from chfdm_cli.problem.problem import Problem
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.solvers.driver import Driver
from chfdm_cli.solvers.noise import Sheet, groups
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.solvers.tracker import Maximum, Saved, States, Steps, Tracker, at_nodes
from chfdm_cli.statistics.tails import lower_tail_index, wilson_interval
from chfdm_cli.studies.scales import scales, sigma_range
from chfdm_cli.studies.verify import rules
from chfdm_cli.studies.verify.evidence import Evidence
from chfdm_cli.studies.verify.measurement import Measurement, point
from chfdm_cli.studies.verify.rules import FAIL, PASS, PATH_TOLERANCE, Verdict, inconclusive

_PILOT_SAMPLES = 128
_QUANTILES = (0.1, 0.4, 0.7, 0.9)  # of the pilot paths' largest values, so paths do cross each R
_FEWEST_RISING = 8  # pilot paths that exceed u₀, for their quantiles to be used
_TIMES = 16  # at which a path is compared with the noise-free one
_GAPS = ("gap_both_within", "gap_within", "gap")  # while u and u_R are within R; u is; at any time


def _largest_size(u: Floats, t: Floats) -> Floats:
    return np.asarray(np.abs(u).max(axis=-1))


@lru_cache(maxsize=2)
def pilot_peaks(config: Config) -> Floats:
    """The largest |u| on each of some pilot paths, without any cut-off."""
    grid, problem = config.grid, replace(config.problem, cutoff=None)
    sheet, peaks = Sheet(config.problem, config.seed, grid, pilot=True), []
    for _, lanes in groups(_PILOT_SAMPLES):
        peak = Maximum(range(grid.m + 1), _largest_size)
        Driver(Stepper(problem, grid, lanes, sheet.source), [peak]).run(sheet, lanes)
        peaks.append(peak.value)
    return np.concatenate(peaks)


class _LastChunk(Tracker):
    """Holds u, and the largest |u| so far, after each step of the last chunk."""

    def __init__(self, steps: Steps) -> None:
        super().__init__(steps, at_nodes)

    def reset(self, samples: int, saved: Saved) -> None:
        self.peaks = np.array(saved.get("peaks", np.zeros((1, samples))))  # (step, lane)

    def update(self, states: States) -> None:
        self.u = states.u  # (step, lane, node)
        sizes = _largest_size(states.u, states.t)
        self.peaks = np.maximum(self.peaks[-1], np.maximum.accumulate(sizes))

    def save(self) -> Saved:
        return {"peaks": self.peaks[-1:]}


class _CutOffPaths:
    """A group's u_R for one R, with each sample's largest gaps so far, named as in _GAPS."""

    def __init__(self, stepper: Stepper, radius: float, samples: int) -> None:
        self._stepper, self._radius = stepper, radius
        self.gaps = {name: np.zeros(samples) for name in _GAPS}

    def advance(self, normals: Floats, uncut: _LastChunk) -> None:
        """Take the steps that u has just taken."""
        difference = np.moveaxis(self._stepper.trace(normals), -1, 1)
        difference -= uncut.u
        at_each_step = np.abs(difference, out=difference).max(axis=-1)
        so_far = np.maximum(self.gaps["gap"], np.maximum.accumulate(at_each_step))
        counted = {
            "gap_both_within": np.where(uncut.peaks + so_far <= self._radius, so_far, 0),
            "gap_within": np.where(uncut.peaks <= self._radius, so_far, 0),
            "gap": so_far,
        }
        for name, gaps in counted.items():
            self.gaps[name] = np.maximum(self.gaps[name], gaps.max(axis=0))


@dataclass(frozen=True)
class Localisation(Evidence):
    family = "localisation"
    axes = {
        "radius": ("sample", "cutoff"),
        "left": ("sample", "cutoff"),
        "gap_both_within": ("sample", "cutoff"),
        "gap_within": ("sample", "cutoff"),
        "gap": ("sample", "cutoff"),
        "peak": ("sample",),
        "excursion": ("sample",),
    }

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"excursion_times": _TIMES}

    def cost(self) -> Cost:
        cost = super().cost()
        return replace(cost, node_steps=(1 + len(_QUANTILES)) * cost.node_steps)

    def prepare(self) -> None:
        pilot_peaks(self.config)
        self._noise_free  # noqa: B018

    @property
    def _uncut(self) -> Problem:
        return replace(self.config.problem, cutoff=None)

    @property
    def _compared_steps(self) -> Integers:
        return np.unique(np.ceil(np.arange(1, _TIMES + 1) * self.config.m / _TIMES).astype(int))

    @property
    def _compared_times(self) -> Floats:
        return self.config.grid.tau * self._compared_steps.astype(np.float64)

    @cached_property
    def _noise_free(self) -> Floats:
        """The state without noise or cut-off, after each of the compared steps."""
        return self.noise_free(self._uncut, self.config.grid, self._compared_times)

    def group_rows(self, lanes: Integers) -> Batch:
        grid, radii = self.config.grid, self._radii()

        def from_noise_free(u: Floats, t: Floats) -> Floats:
            return _largest_size(u - self._noise_free[self._compared_times.searchsorted(t)], t)

        excursion = Maximum(self._compared_steps, from_noise_free)
        uncut = _LastChunk(range(grid.m + 1))
        driver = Driver(Stepper(self._uncut, grid, lanes), [excursion, uncut])
        cut_off = [
            _CutOffPaths(Stepper(replace(self._uncut, cutoff=R), grid, lanes), R, len(lanes))
            for R in radii
        ]
        for normals in self.sheet(grid).chunks(lanes):
            driver.advance(normals)
            for paths in cut_off:
                paths.advance(normals, uncut)
        peak = uncut.peaks[-1]
        return {
            "radius": np.tile(radii, (len(lanes), 1)),
            "left": (peak[:, None] > radii).astype(np.int8),
            **{name: np.stack([paths.gaps[name] for paths in cut_off], axis=1) for name in _GAPS},
            "peak": peak,
            "excursion": excursion.value,
        }

    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]:
        count, radii = self.samples, stored["radius"][0]
        both_within, within, anywhere = (
            float(np.max(stored[name][:count] / radii)) for name in _GAPS
        )
        agreement = self._agreement(both_within, within, anywhere, float(radii[-1]))
        decay, note = self._decay(stored["excursion"][:count], stored["peak"][:count])
        points = [
            point(radius, left / count, wilson_interval(int(left), count))
            for radius, left in zip(radii, stored["left"][:count].sum(axis=0), strict=True)
        ]
        measurement = Measurement(rules.weakest(agreement, decay), within, points=points)
        return {"localisation": measurement.noting(note) if note else measurement}

    def _agreement(
        self, both_within: float, within: float, anywhere: float, largest_radius: float
    ) -> Verdict:
        """Judge the largest values of |u − u_R|/R."""
        grid = self.config.grid
        if within <= PATH_TOLERANCE < anywhere:
            return Verdict(PASS)
        if within <= PATH_TOLERANCE:
            return inconclusive("no path went far enough beyond R for the cut-off to act")
        explained = rules.STEP_TOLERANCE * grid.m * scales(self._uncut, grid.T).amplification
        if within <= explained:
            return inconclusive("the gap is no more than the solver's tolerance can grow to")
        # A step has one solution if τ·fall² < 4, where f′ ≥ −fall. The cut-off adds a steep fall,
        # but only beyond R, so it cannot explain a gap while u_R is within R too.
        if both_within > explained:
            fall = steepest_fall(self._uncut)
        else:
            fall = steepest_fall(replace(self._uncut, cutoff=largest_radius))
        if grid.tau * fall**2 >= 4:
            return inconclusive(
                f"steps of f_R may have several solutions; use tau < {4 / fall**2:.2g}"
            )
        return Verdict(FAIL, f"u and u_R differ by {within:.2g} R on a path that is still within R")

    def _decay(self, excursions: Floats, peaks: Floats) -> tuple[Verdict, str]:
        """Judge Hill's estimate of a in P(excursion > R) ≈ C·R⁻ᵃ, and put it in words."""
        if np.median(excursions) <= rules.STEP_TOLERANCE * np.median(peaks):
            return rules.NOISE_UNRESOLVED, ""
        index, interval = lower_tail_index(1 / np.maximum(excursions, 1e-300)) or (None, None)
        verdict = rules.above(interval, rules.LEAVING_POWER)
        if interval is None:
            return verdict, ""
        verdict = verdict.about("the power of 1/R in the chance of leaving")
        if excursions.max() <= self._largest_plausible_excursion():
            verdict = verdict.excused(
                "the chance of leaving falls slowly, but only at an R that sigma can reach"
            )
        low, high = interval
        note = f"the chance of leaving falls like R^-a, a = {index:.3g} [{low:.3g}, {high:.3g}]"
        return verdict, note

    def _largest_plausible_excursion(self) -> float:
        """Eight standard deviations of u, were σ always at its largest."""
        T, sizes = self.config.T, scales(self._uncut, self.config.T)
        _, largest_sigma = sigma_range(self._uncut)
        std_without_f = largest_sigma * min(T, 1) ** 0.375 / math.sqrt(math.pi)
        return 8 * max(std_without_f * sizes.amplification, sizes.std)

    def _radii(self) -> list[float]:
        peaks = pilot_peaks(self.config)
        # Paths that never exceed u₀ all share its peak, which would make the radii equal.
        rising = peaks[peaks > peaks.min()]
        if len(rising) >= _FEWEST_RISING:
            radii = np.quantile(rising, _QUANTILES)
        else:
            radii = peaks.max() * np.array([0.6, 0.8, 1, 1.2])
        # Rounded, so that the pilot's round-off does not move them.
        return [max(float(f"{radius:.4g}"), 1e-300) for radius in radii]
