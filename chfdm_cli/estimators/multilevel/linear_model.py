"""A linear problem that is like the real one, and whose limit is known.

Levels cannot show a length or a time that none of them resolves: the distance from a point to a
wall or to a jump in σ, a spectrum's cut-off, or a switch just before t. Such fine scales are
linear, because their modes relax before f can act. So we apply the estimate's own weights to

    dv = −B(c − κΔ)v dt + s(x, t) dW,      v(0) = u₀,

on the same grids, and see how far that misses its limit. c and s are f′ and σ, averaged over the
values that u takes in a pilot. With rⱼ the rate of mode j, v has the mean amplitudes aⱼ exp(−rⱼt),
and a weighted sum Σ pⱼaⱼ of its amplitudes has the variance

    ∫₀ᵗ ‖s(·, t − age) Σ pⱼ exp(−rⱼ·age) eⱼ‖² d(age),

where the norm is that of the noise. None of this takes a sample, so it has no sampling error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.multilevel.averaged_sigma import with_averaged_sigma
from chfdm_cli.estimators.multilevel.hierarchy import METHOD, derivatives_of_u
from chfdm_cli.estimators.multilevel.series import (
    continuum,
    held,
    initial_amplitudes,
    modes_at,
    padded,
    synthesised,
)
from chfdm_cli.expressions.jumps import jump_places
from chfdm_cli.problem.drift import drift_slope
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.phi import phi_1

_REFERENCE_CELLS = {1: 2 * 3**2 * 5**4, 2: 2 * 3**3 * 5}  # if σ varies; no level is nested in them
_PANEL_RATIO, _PANEL_POINTS = 4.0, {1: 6, 2: 4}  # of Gauss's rule in the age
_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True)
class LinearModel:
    """It watches the variance at each of the `places`, and that of the whole field if asked.

    The field's is that of u if `field_derivatives` is 0, and that of its gradient if it is 1.
    """

    problem: Problem
    t: float
    slope: float
    typical_u: tuple[float, ...]
    steps: int  # so many resolve σ in time
    places: tuple[tuple[float, ...], ...]
    field_derivatives: int | None

    @staticmethod
    def averages(problem: Problem, u: Floats) -> tuple[float, tuple[float, ...]]:
        """The `slope` and the `typical_u` of these values. Growth would hide the fine modes."""
        slope = float(f"{max(np.mean(drift_slope(problem, u)), 0):.3g}")
        if "variable" not in problem.sigma.tree.variables:
            return slope, (0.0,)
        return slope, tuple(np.quantile(u, [0.1, 0.5, 0.9]).tolist())

    def mean(self, grid: Grid | None = None, check: bool = False) -> Floats:
        """Its amplitudes at t, on a grid or in the limit. `check` samples u₀ another way."""
        amplitudes = _mean(self.problem, self.t, self.slope, check)
        return amplitudes if grid is None else held(grid, amplitudes)

    def missed_mean_square(self, grid: Grid) -> float:
        """The share that lies beyond the grid's modes."""
        whole = float(np.sum(self.mean() ** 2))
        return 1 - float(np.sum(self.mean(grid) ** 2)) / whole if whole else 0.0

    def variance_misfit(self, grids: Sequence[Grid], weights: Floats) -> float:
        """The largest relative error of a variance, if the corrections have these weights."""
        if self.problem.is_noiseless or not self.t:
            return 0.0
        on_grids = np.array([_variances_on(self, grid) for grid in grids])
        estimates = weights @ np.diff(on_grids, axis=0, prepend=0)
        sizes = np.maximum(np.maximum(self.variances, on_grids[0]), 1e-300)
        return float(np.max(np.abs(estimates - self.variances) / sizes, initial=0))

    @cached_property
    def variances(self) -> Floats:
        """In the limit, which is extrapolated from two fine grids at the noise's own order."""
        domain = self.problem.domain
        n = _REFERENCE_CELLS[domain.dimension] if self._sigma_varies else continuum(domain).n
        coarse, fine = (
            self._variances(Grid(domain.axes(cells), 1, self.t, METHOD), exact_in_time=True)
            for cells in (n // 2, n)
        )
        orders = [2 * derivatives_of_u(self.problem)] * len(self.places)
        if self.field_derivatives is not None:
            orders.append(2 * (derivatives_of_u(self.problem) - self.field_derivatives))
        return np.asarray(fine + (fine - coarse) / (2 ** np.minimum(orders, 8) - 1))

    @property
    def _sigma_varies(self) -> bool:
        return bool(self.problem.sigma.tree.variables - {"variable"})

    def _functionals(self, grid: Grid) -> list[Floats]:
        """The weights pⱼ of each. Random signs give the field's variance, summed over the modes."""
        functionals = [padded(grid, modes_at(grid, place)) for place in self.places]
        if self.field_derivatives is not None:
            signs = padded(grid, _random_signs(continuum(grid.domain).shape))
            functionals.append(signs * (-grid.eigenvalues) ** (self.field_derivatives / 2))
        return functionals

    def _variances(self, grid: Grid, exact_in_time: bool) -> Floats:
        """By quadrature in the age, or else by the grid's own exponential steps."""
        problem = with_averaged_sigma(self.problem, grid, in_time=not exact_in_time)
        noise, rates = problem.noise, problem.relaxation_rates(grid, self.slope)
        functionals = self._functionals(grid)
        if not self._sigma_varies:  # the modes are independent, and the steps exact
            modes = noise.mode_variances(grid) * self.t * phi_1(2 * rates * self.t)
            size = np.mean(problem.sigma(self.typical_u) ** 2)
            return np.array([size * np.sum(p**2 * modes) for p in functionals])
        factors = problem.kick_factors(grid)
        gain = math.sqrt(grid.cell_volume) * (1.0 if factors is None else factors)
        if exact_in_time:
            ages, spans = self._age_quadrature(float(rates.max()))
            times = self.t - ages
        else:
            spans = np.full(grid.m, grid.tau)
            ages = np.arange(grid.m) * spans
            times, gain = self.t - grid.tau - ages, gain * np.sqrt(phi_1(2 * rates * grid.tau))
        variances, at_once = np.zeros(len(functionals)), max(1, _VALUES_AT_ONCE // rates.size)
        for start in range(0, len(ages), at_once):
            part = slice(start, start + at_once)
            decays = gain * np.exp(-np.minimum(np.multiply.outer(ages[part], rates), 200))
            sigmas = self._mean_sigmas(problem, grid, times[part])
            for index, p in enumerate(functionals):
                gradient = noise.sensitivity(grid, synthesised(grid, decays * p), sigmas)
                squares = np.sum(gradient.reshape(len(gradient), -1) ** 2, axis=1)
                variances[index] += spans[part] @ squares / grid.tau
        return variances

    def _mean_sigmas(self, problem: Problem, grid: Grid, times: Floats) -> list[Floats]:
        """s on each sheet, as (time, sites…): the root mean square over the typical u."""
        t = np.expand_dims(
            times if "t" in problem.sigma.tree.variables else times[:1], grid.array_axes
        )
        u, found = np.array(self.typical_u), []
        for sheet in range(len(problem.noise.used_cells(grid))):
            sites = problem.noise.sites(grid, sheet)
            sigma = np.nan_to_num(problem.sigma(u.reshape(-1, *[1] * t.ndim), t=t, **sites))
            found.append(np.copysign(np.sqrt(np.mean(sigma**2, axis=0)), sigma.mean(axis=0)))
        return found

    def _age_quadrature(self, fastest_rate: float) -> tuple[Floats, Floats]:
        """Gauss's rule on panels that end at σ's jumps, and shrink towards the age 0."""
        count = math.ceil(math.log(max(2 * fastest_rate * self.t, 1), _PANEL_RATIO))
        shrinking = self.t / _PANEL_RATIO ** np.arange(count + 1)
        jumps = self.t - np.array(jump_places(self.problem.sigma.tree, "t", self.t))
        edges = np.unique(
            np.concatenate([shrinking, jumps, np.linspace(0, self.t, self.steps + 1)])
        )
        points, weights = np.polynomial.legendre.leggauss(
            _PANEL_POINTS[self.problem.domain.dimension]
        )
        halves = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()


@lru_cache(maxsize=128)
def _variances_on(model: LinearModel, grid: Grid) -> Floats:
    return model._variances(grid, exact_in_time=False)


@lru_cache(maxsize=2)
def _mean(problem: Problem, t: float, slope: float, check: bool) -> Floats:
    fine = replace(continuum(problem.domain, check), method=METHOD)
    decays = np.exp(-np.minimum(t * problem.relaxation_rates(fine, slope), 200))
    return np.asarray(initial_amplitudes(problem, check) * held(fine, decays))


@lru_cache(maxsize=2)
def _random_signs(shape: tuple[int, ...]) -> Floats:
    return np.asarray(np.random.default_rng(0).choice([-1.0, 1.0], shape))
