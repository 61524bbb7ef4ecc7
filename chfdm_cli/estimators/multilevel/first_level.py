"""Where the levels start. If they all missed a feature of the problem, they would agree.

The first grid resolves the data, is stable, follows its own refinement on pilot paths, and holds
most of what the linear model shows to matter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.fft import dctn

from chfdm_cli.arrays import Floats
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
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.phi import phi_1

_FEWEST_CELLS, _FEWEST_STEPS = 8, 4
_PILOT_SAMPLES = {1: 32, 2: 4}  # by dimension
_UNRESOLVED, _ROUND_OFF = 0.25, 1e-14  # shares of a spectrum's power
_RISE = 1.5  # in power, from one octave to the next
_MOST_GAP = 0.02  # the mean square between a path and its coarser twin, over the path's own
_MOST_SHIFT = 0.25  # the same, over the variance of u
_POINT_MASS = 1e-22  # a smaller variance, over the mean square, is round-off
_MOST_MISSED_MEAN = 1e-4  # the share of the model's mean square at t that level 0 may lack
_CLEARLY = 0.9  # cells are the likelier cure, so steps must do better by this factor
_MOST_MISFIT = 5e-3  # of the model's variance, when that is extrapolated from the first levels


def resolving_data(problem: Problem, t: float, integrands: Sequence[Node]) -> tuple[int, int]:
    """The n and the m that see every feature of u₀, the noise, σ and these functions of x."""
    fine = replace(continuum(problem.domain), method=METHOD)
    lasting = phi_1(2 * t * problem.relaxation_rates(fine))  # a mode's mean square over (0, t)
    powers = [padded(fine, initial_amplitudes(problem)) ** 2 * lasting]
    if t and not problem.is_noiseless:
        powers.append(problem.noise.mode_variances(fine) * lasting)
    steps = _FEWEST_STEPS
    extents = dict.fromkeys(fine.mesh(), fine.domain.length) | {"t": t}
    for tree in (problem.sigma.tree, *integrands):
        for name, power in _spectra(tree, extents):
            if name == "t":
                steps = max(steps, _resolving(power, _FEWEST_STEPS))
            else:
                powers.append(power)
    return max(_resolving(power, _FEWEST_CELLS) for power in powers), steps


def _spectra(tree: Node, extents: dict[str, float]) -> Iterator[tuple[str, Floats]]:
    """The power of an expression's cosines along each coordinate that it uses."""
    for name in sorted(tree.variables & extents.keys()):
        lines = {
            key: end * (np.arange(16) + 0.5) / 16 for key, end in extents.items() if key != name
        }
        lines[name] = np.linspace(0, extents[name], 4096)
        u, *mesh = np.ix_(np.array([-0.7, 0.3, 1.1]), *lines.values())
        values = np.nan_to_num(tree(u, **dict(zip(lines, mesh, strict=True))), posinf=0, neginf=0)
        yield name, (dctn(values, axes=-1) ** 2).reshape(-1, len(lines[name])).sum(axis=0)


def _resolving(power: Floats, fewest: int) -> int:
    """How many modes hold most of the power, and reach the last octave in which it rises."""
    index = reduce(np.maximum.outer, [np.arange(len(power))] * power.ndim)
    octave = np.ceil(np.log2(np.maximum((index + 1) / fewest, 1))).astype(np.int64)
    bands = np.bincount(octave.ravel(), power.ravel())
    rises = (bands[1:] > _RISE * bands[:-1]) & (bands[1:] > _ROUND_OFF * bands.sum())
    most = np.searchsorted(np.cumsum(bands), (1 - _UNRESOLVED) * bands.sum())
    return int(fewest * 2 ** max(most, np.flatnonzero(rises).max(initial=0)))


@dataclass(frozen=True)
class Pilot:
    """A few paths on the first grid, and on the same with steps half as long."""

    hierarchy: Hierarchy
    states: Floats  # at t, as (sample, path, unknowns…), with the longer steps first
    slopes: tuple[float, float]  # the range of f′ along the way, but for its rarest values

    @classmethod
    def run(cls, hierarchy: Hierarchy, seed: int) -> "Pilot":
        problem, grid = hierarchy.problem, hierarchy.grid(0)
        grids = grid, replace(grid, m=2 * grid.m)
        coupling = Coupling(problem, seed, grids, hierarchy.t, pilot=True)
        samples = np.arange(_PILOT_SAMPLES[grid.dimension])
        steppers, slopes = coupling.steppers(samples), [0.0]
        for index, normals in coupling.chunks(samples):
            path = steppers[index].trace(normals)
            if index:
                slopes += np.nanquantile(drift_slope(problem, path), [0.005, 0.995]).tolist()
        states = by_path(list(map(states_of, steppers)), len(samples))
        return cls(hierarchy, states, (min(slopes), max(slopes)))

    @property
    def mean_amplitudes(self) -> Floats:
        return amplitudes_of(self.hierarchy.grid(0), self.states[:, 1:].mean(axis=(0, 1)))

    @property
    def first_amplitudes(self) -> Floats:
        return amplitudes_of(self.hierarchy.grid(0), self.states[0, 1])

    def refined(self, needs_overlap: bool) -> Hierarchy:
        """Its hierarchy, if the first grid is stable and follows the paths. Otherwise a finer one.

        With `needs_overlap`, the grid's error must also be well within the width of u's law.
        """
        hierarchy, (least_slope, most_slope) = self.hierarchy, self.slopes
        problem, grid = hierarchy.problem, hierarchy.grid(0)
        coarse, fine = self.states[:, 0], self.states[:, 1]
        gap = np.median(np.mean((fine - coarse) ** 2, axis=grid.array_axes))
        size = max(np.mean(self.states**2), 1e-2 * np.mean(problem.initial(grid) ** 2))
        allowed, variance = _MOST_GAP * size, np.var(fine, axis=0).mean()
        if needs_overlap and variance > _POINT_MASS * size:
            allowed = min(allowed, _MOST_SHIFT * variance)
        if is_unstable(problem, grid, most_slope) or gap > allowed:
            return replace(hierarchy, m=2 * hierarchy.m)
        if -2 * least_slope > problem.kappa * grid.wavenumbers[-1] ** 2 and hierarchy.t:
            return replace(hierarchy, n=2 * hierarchy.n)  # it must hold every mode that can grow
        return hierarchy


def resolving_model(hierarchy: Hierarchy, model: LinearModel) -> Hierarchy:
    """The same, if its first levels do well on the linear model. Otherwise a finer one."""
    more_cells, more_steps = (
        replace(hierarchy, n=2 * hierarchy.n),
        replace(hierarchy, m=2 * hierarchy.m),
    )
    if model.missed_mean_square(hierarchy.grid(0)) > _MOST_MISSED_MEAN:
        return more_cells

    def first_misfit(one: Hierarchy) -> float:
        return model.variance_misfit([one.grid(0)], np.ones(1))

    def extrapolated_misfit(one: Hierarchy) -> float:
        grids = [one.grid(level) for level in range(one.rates.fewest_levels)]
        return model.variance_misfit(
            grids, extrapolation_weights(len(grids), one.rates.removed)[-1]
        )

    for misfit, most in ((first_misfit, _UNRESOLVED), (extrapolated_misfit, _MOST_MISFIT)):
        if misfit(hierarchy) > most:
            steps_help = misfit(more_steps) < _CLEARLY * min(misfit(more_cells), misfit(hierarchy))
            return more_steps if steps_help else more_cells
    return hierarchy
