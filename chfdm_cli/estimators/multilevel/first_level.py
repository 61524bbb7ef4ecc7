"""Chooses the coarsest grid of multilevel Monte Carlo, with n cells and m steps.

The bias is judged from the differences between levels. If they all missed a feature of the problem
they would agree, and be wrong. So level 0 must pass three tests, and n or m doubles until it does:

    resolving_data    it holds the spectra of u₀, of the noise, of σ and of any integrand
    Pilot.refined     on a few trial paths it is stable, and close to a grid with half the step
    resolving_model   the first levels find most of the known answer of a similar linear problem

The tests are our own and their thresholds empirical. Stricter ones would make every level costlier.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.fft import dctn

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.by_dimension import ByDimension
from chfdm_cli.estimators.conditional.noise import by_path, states_of
from chfdm_cli.estimators.multilevel.coupling import Coupling
from chfdm_cli.estimators.multilevel.extrapolation import extrapolation_weights
from chfdm_cli.estimators.multilevel.hierarchy import METHOD, Hierarchy
from chfdm_cli.estimators.multilevel.linear_model import LinearModel
from chfdm_cli.estimators.multilevel.series import (
    amplitudes_of,
    continuum,
    initial_amplitudes,
    padded,
)
from chfdm_cli.expressions.tree import Node
from chfdm_cli.problem.cautions import is_unstable
from chfdm_cli.problem.drift import drift_slope
from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.phi import phi_1

# For the data.
_FEWEST_CELLS, _FEWEST_STEPS = 8, 4
_MOST_MISSED_POWER = 0.25  # the share of a spectrum that may lie beyond level 0
_RISE = 1.5  # power that grows by this factor from one octave to the next marks a feature…
_ROUND_OFF = 1e-14  # …unless it is under this share of the whole
_POINTS_ALONG, _LINES_ACROSS = 4096, 16  # on which an expression's spectrum is measured
_TRIAL_U = (-0.7, 0.3, 1.1)  # arbitrary, but clear of 0 and ±1, where σ often vanishes

# For the pilot. Its *gap* is the mean square difference that halving the step makes to a path.
_PILOT_SAMPLES = ByDimension(line=32, beyond=4)
_SLOPE_QUANTILES = (0.005, 0.995)  # of f′, so that one rare value does not set the grid
_MOST_GAP_OVER_SIZE = 0.02  # over the mean square of u, which counts as at least…
_LEAST_SIZE = 1e-2  # …this share of u₀'s, so that a decayed u is not resolved to its last digit
_MOST_GAP_OVER_VARIANCE = 0.25
_POINT_MASS = 1e-22  # a smaller variance, over the mean square, is round-off

# For the linear model.
_MOST_MISSED_MEAN = 1e-4  # the share of the square of its mean that may lie beyond level 0
_MOST_FIRST_MISFIT = 0.25  # the relative error of its variance on level 0
_MOST_EXTRAPOLATED_MISFIT = 5e-3  # the same, extrapolated from the first levels
_STEPS_HANDICAP = 0.9  # more cells are the likelier cure, so steps must do better by this factor


def resolving_data(problem: Problem, t: float, integrands: Sequence[Node]) -> tuple[int, int]:
    """The n and the m that see every feature of u₀, the noise, σ and these functions of x."""
    fine = replace(continuum(problem.domain), method=METHOD)
    # A mode matters less if it soon decays. This is the mean of exp(−2·rate·s) for s in (0, t).
    persistence = phi_1(2 * t * problem.relaxation_rates(fine))
    spectra_in_space = [padded(fine, initial_amplitudes(problem)) ** 2 * persistence]
    if t and not problem.is_noiseless:
        spectra_in_space.append(problem.noise.mode_variances(fine) * persistence)
    extents = {COORDINATES[k]: axis.length for k, axis in enumerate(fine.axes)}
    extents["t"] = t
    steps = _FEWEST_STEPS
    for expression in (problem.sigma.tree, *integrands):
        for coordinate, power in _spectra(expression, extents):
            if coordinate == "t":
                steps = max(steps, _modes_needed(power, _FEWEST_STEPS))
            else:
                spectra_in_space.append(power)
    return max(_modes_needed(power, _FEWEST_CELLS) for power in spectra_in_space), steps


def _spectra(expression: Node, extents: dict[str, float]) -> Iterator[tuple[str, Floats]]:
    """Each coordinate that the expression uses, and the power of its cosine series along it.

    The power is summed over a few values of u and of the other coordinates.
    """
    for coordinate in sorted(expression.variables & extents.keys()):
        across = (np.arange(_LINES_ACROSS) + 0.5) / _LINES_ACROSS
        points = {name: extent * across for name, extent in extents.items() if name != coordinate}
        points[coordinate] = np.linspace(0, extents[coordinate], _POINTS_ALONG)  # the last axis
        u, *mesh = np.ix_(np.array(_TRIAL_U), *points.values())
        values = expression(u, **dict(zip(points, mesh, strict=True)))
        power = dctn(np.nan_to_num(values, posinf=0, neginf=0), axes=-1) ** 2
        yield coordinate, power.reshape(-1, _POINTS_ALONG).sum(axis=0)


def _modes_needed(power: Floats, fewest: int) -> int:
    """fewest·2ᵏ, to hold most of the power and to come within an octave of its last rise.

    `power` is (modes…). Octave k has the modes that need fewest·2ᵏ along some axis, and no more.
    """
    highest_index = reduce(np.maximum.outer, map(np.arange, power.shape))
    octave = np.ceil(np.log2(np.maximum((highest_index + 1) / fewest, 1))).astype(np.int64)
    by_octave = np.bincount(octave.ravel(), power.ravel())
    total, lower, higher = by_octave.sum(), by_octave[:-1], by_octave[1:]
    holds_most = np.searchsorted(np.cumsum(by_octave), (1 - _MOST_MISSED_POWER) * total)
    before_rises = np.flatnonzero((higher > _RISE * lower) & (higher > _ROUND_OFF * total))
    return int(fewest * 2 ** max(holds_most, before_rises.max(initial=0)))


@dataclass(frozen=True)
class Pilot:
    """A few paths on level 0, each coupled with an antithetic pair that takes half its step."""

    hierarchy: Hierarchy
    states: Floats  # u at t, as (sample, path, unknowns…). Path 0 has the longer steps.
    least_slope: float  # of f′ along the way, or 0 if that is less
    most_slope: float  # likewise, or 0 if that is more

    @classmethod
    def run(cls, hierarchy: Hierarchy, seed: int) -> "Pilot":
        problem, grid = hierarchy.problem, hierarchy.grid(0)
        grids = grid, replace(grid, m=2 * grid.m)
        coupling = Coupling(problem, seed, grids, hierarchy.t, pilot=True)
        samples = np.arange(_PILOT_SAMPLES.at(grid.dimension))
        steppers, slopes = coupling.steppers(samples), [0.0]
        for index, normals in coupling.chunks(samples):
            path = steppers[index].trace(normals)
            if index == 1:
                slopes += np.nanquantile(drift_slope(problem, path), _SLOPE_QUANTILES).tolist()
        states = by_path([states_of(stepper) for stepper in steppers], len(samples))
        return cls(hierarchy, states, min(slopes), max(slopes))

    @property
    def mean_amplitudes(self) -> Floats:
        """Of the modes of the mean of u."""
        return amplitudes_of(self.hierarchy.grid(0), self.states[:, 1:].mean(axis=(0, 1)))

    @property
    def typical_amplitudes(self) -> Floats:
        """Of the modes of one path."""
        return amplitudes_of(self.hierarchy.grid(0), self.states[0, 1])

    def refined(self, needs_overlap: bool) -> Hierarchy:
        """Its hierarchy, if level 0 is stable and follows the paths. Otherwise a finer one.

        With `needs_overlap`, the grid's error must also be well within the width of u's law.
        """
        hierarchy = self.hierarchy
        problem, grid = hierarchy.problem, hierarchy.grid(0)
        coarse, fine = self.states[:, 0], self.states[:, 1]
        gap = np.median(np.mean((fine - coarse) ** 2, axis=grid.array_axes))
        size = max(np.mean(self.states**2), _LEAST_SIZE * np.mean(problem.initial(grid) ** 2))
        most_gap, variance = _MOST_GAP_OVER_SIZE * size, np.var(fine, axis=0).mean()
        if needs_overlap and variance > _POINT_MASS * size:
            most_gap = min(most_gap, _MOST_GAP_OVER_VARIANCE * variance)
        if is_unstable(problem, grid, self.most_slope) or gap > most_gap:
            return hierarchy.with_more_steps()
        # A mode grows if κk² < −f′. The grid must hold all those, with a factor 2 to spare.
        highest_k = min(axis.wavenumbers[-1] for axis in grid.axes)
        if hierarchy.t and problem.kappa * highest_k**2 < -2 * self.least_slope:
            return hierarchy.with_more_cells()
        return hierarchy


def resolving_model(hierarchy: Hierarchy, model: LinearModel) -> Hierarchy:
    """The same, if its first levels do well on the linear model. Otherwise a finer one."""

    def first_misfit(tried: Hierarchy) -> float:
        return model.variance_misfit([tried.grid(0)], np.ones(1))

    def extrapolated_misfit(tried: Hierarchy) -> float:
        grids = [tried.grid(level) for level in range(tried.rates.fewest_levels)]
        weights = extrapolation_weights(len(grids), tried.rates.removed)[-1]
        return model.variance_misfit(grids, weights)

    if model.missed_mean_square(hierarchy.grid(0)) > _MOST_MISSED_MEAN:
        return hierarchy.with_more_cells()
    if first_misfit(hierarchy) > _MOST_FIRST_MISFIT:
        return _better_refinement(hierarchy, first_misfit)
    if extrapolated_misfit(hierarchy) > _MOST_EXTRAPOLATED_MISFIT:
        return _better_refinement(hierarchy, extrapolated_misfit)
    return hierarchy


def _better_refinement(hierarchy: Hierarchy, misfit: Callable[[Hierarchy], float]) -> Hierarchy:
    more_cells, more_steps = hierarchy.with_more_cells(), hierarchy.with_more_steps()
    if misfit(more_steps) < _STEPS_HANDICAP * min(misfit(more_cells), misfit(hierarchy)):
        return more_steps
    return more_cells
