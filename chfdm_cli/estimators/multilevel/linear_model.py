"""A linear problem with a known limit, which measures the scales that no level resolves.

Multilevel Monte Carlo judges its bias by the differences between levels. Those cannot show a length
or a time that is finer than all of them: the distance from a point to a wall or to a jump in σ, a
spectrum's cut-off, or a switch just before t. Such fine scales are linear, because their modes
relax before f can act. So we apply the estimate's own grids and weights to

    dv = −B(c − κΔ)v dt + s(x, t) dW,      v(0) = u₀,

and see how far that misses v's limit. This *misfit* is counted as an error, and does not correct
the estimate. B is −MΔ for Cahn–Hilliard and M for Allen–Cahn. c and s are f′ and σ, averaged over
the values that u takes in a pilot run.

Write v = Σ aⱼeⱼ, where mode eⱼ decays at the rate rⱼ. Then E aⱼ(t) = aⱼ(0) exp(−rⱼt), and a linear
*functional* Σ pⱼaⱼ(t), such as the value at a point, has by Itô's isometry the variance

    ∫₀ᵗ ‖s(·, t − age) Σ pⱼ exp(−rⱼ·age) eⱼ‖² d(age),

where the norm is that of the noise. None of this takes a sample, so it has no sampling error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.by_dimension import ByDimension, CellsPerAxis
from chfdm_cli.estimators.multilevel.averaged_sigma import with_averaged_sigma
from chfdm_cli.estimators.multilevel.hierarchy import METHOD, derivatives_of_u
from chfdm_cli.estimators.multilevel.series import (
    continuum,
    initial_amplitudes,
    inverse_transform,
    modes_at,
    padded,
    truncated,
)
from chfdm_cli.expressions.jumps import jump_places
from chfdm_cli.problem.drift import drift_slope
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.phi import phi_1

# If σ varies, each age needs a transform, so the limit comes from smaller grids than the
# continuum's: this one and its double. With these odd counts, no level nests in them.
_REFERENCE_CELLS = CellsPerAxis(line=3**2 * 5**4, plane=3**3 * 5)
_HIGHEST_ORDER = 8  # to extrapolate those two on; a smooth noise's own is infinite
_MOST_SHORTFALL = 1e12  # so that a level with no variance at all leaves the error finite
_PANEL_RATIO = 4.0  # between the lengths of neighbouring panels of the quadrature in the age
_PANEL_POINTS = ByDimension(line=6, beyond=4)
_U_QUANTILES = (0.1, 0.5, 0.9)  # σ is averaged over these values of u
_VALUES_AT_ONCE = 2**19  # to bound the memory
_LARGEST_EXPONENT = 200  # so that no decay's square is subnormal, which would be slow


@dataclass(frozen=True)
class LinearModel:
    """Its functionals are v at each of the `places`, and one that stands for the whole field."""

    problem: Problem
    t: float
    slope: float  # c
    typical_u: tuple[float, ...]  # s is the root mean square of σ over these
    steps: int  # so many resolve σ in time
    places: tuple[tuple[float, ...], ...]
    field_derivatives: int | None  # 0 for the variance of v in L², 1 for that of ∇v, or neither

    @staticmethod
    def averages(problem: Problem, u: Floats) -> tuple[float, tuple[float, ...]]:
        """The `slope` and the `typical_u`, from these values of u."""
        slope = max(np.mean(drift_slope(problem, u)), 0)  # growing modes would hide the fine ones
        slope = float(f"{slope:.3g}")  # so that similar pilots give the same model
        if "variable" not in problem.sigma.tree.variables:  # σ does not depend on u
            return slope, (0.0,)
        return slope, tuple(np.quantile(u, _U_QUANTILES).tolist())

    def mean(self, grid: Grid | None = None, check: bool = False) -> Floats:
        """The E aⱼ(t) that a grid holds, or all. With `check`, u₀ is sampled on another grid."""
        amplitudes = _mean(self.problem, self.t, self.slope, check)
        return amplitudes if grid is None else truncated(grid, amplitudes)

    def missed_mean_square(self, grid: Grid) -> float:
        """The share of ‖E v‖² that lies beyond the grid's modes."""
        whole = float(np.sum(self.mean() ** 2))
        return 1 - float(np.sum(self.mean(grid) ** 2)) / whole if whole else 0.0

    def variance_misfit(self, grids: Sequence[Grid], weights: Floats) -> float:
        """The largest relative error in a functional's variance, for these levels and weights."""
        if self.problem.is_noiseless or not self.t:
            return 0.0
        on_grids = np.array([_variances_on(self, grid) for grid in grids])  # (level, functional)
        estimates = weights @ np.diff(on_grids, axis=0, prepend=0)
        sizes = np.maximum(np.maximum(self.limit_variances, on_grids[0]), 1e-300)
        return float(np.max(np.abs(estimates - self.limit_variances) / sizes, initial=0))

    def variance_shortfall(self, finest: Grid) -> float:
        """The largest ratio of a functional's variance in the limit to that on the finest level."""
        if self.problem.is_noiseless or not self.t:
            return 1.0
        on_grid = np.maximum(_variances_on(self, finest), self.limit_variances / _MOST_SHORTFALL)
        return float(np.max(self.limit_variances / np.maximum(on_grid, 1e-300), initial=1))

    @cached_property
    def limit_variances(self) -> Floats:
        """Of each functional as h, τ → 0, by Richardson extrapolation from two fine grids."""
        domain = self.problem.domain
        if self._sigma_varies:
            n = _REFERENCE_CELLS.at(domain.dimension)
        else:
            n = continuum(domain).n // 2
        coarse = self.variances(Grid(domain.axes(n), 1, self.t, METHOD), exact_in_time=True)
        fine = self.variances(Grid(domain.axes(2 * n), 1, self.t, METHOD), exact_in_time=True)
        # If v has s derivatives, the modes beyond a grid hold a variance of order 2s.
        derivatives = derivatives_of_u(self.problem)
        orders = [2 * derivatives] * len(self.places)
        if self.field_derivatives is not None:
            orders.append(2 * (derivatives - self.field_derivatives))
        return np.asarray(fine + (fine - coarse) / (2 ** np.minimum(orders, _HIGHEST_ORDER) - 1))

    def variances(self, grid: Grid, exact_in_time: bool) -> Floats:
        """Of each functional on a grid: by quadrature in the age, or else by the grid's steps."""
        problem = with_averaged_sigma(self.problem, grid, in_time=not exact_in_time)
        noise, rates = problem.noise, problem.relaxation_rates(grid, self.slope)
        functionals = self._functionals(grid)
        if not self._sigma_varies:  # the modes are independent, and exponential steps are exact
            mode_variances = noise.mode_variances(grid) * self.t * phi_1(2 * rates * self.t)
            s_squared = np.mean(problem.sigma(self.typical_u) ** 2)
            return np.array([s_squared * np.sum(p**2 * mode_variances) for p in functionals])

        # How each mode of a step's noise term enters its amplitude aⱼ.
        kick_factors = problem.kick_factors(grid)
        noise_factor = math.sqrt(grid.cell_volume) * (1.0 if kick_factors is None else kick_factors)
        if exact_in_time:
            ages, durations = self._age_quadrature(float(rates.max()))
            times = self.t - ages
        else:  # a step's age is counted from its end, and σ is asked for at its start
            durations = np.full(grid.m, grid.tau)
            ages = np.arange(grid.m) * durations
            times = self.t - grid.tau - ages
            noise_factor = noise_factor * np.sqrt(phi_1(2 * rates * grid.tau))
        variances, at_once = np.zeros(len(functionals)), max(1, _VALUES_AT_ONCE // rates.size)
        for start in range(0, len(ages), at_once):
            part = slice(start, start + at_once)
            decays = noise_factor * _decay(np.multiply.outer(ages[part], rates))  # (age, modes…)
            s = self._mean_sigmas(problem, grid, times[part])
            for index, p in enumerate(functionals):
                # The derivative in the normals of one step of length τ, so its square is τ‖…‖².
                gradient = noise.sensitivity(grid, inverse_transform(grid, decays * p), s)
                squares = np.sum(gradient.reshape(len(gradient), -1) ** 2, axis=1)
                variances[index] += durations[part] @ squares / grid.tau
        return variances

    @property
    def _sigma_varies(self) -> bool:
        """In space or in time."""
        return bool(self.problem.sigma.tree.variables - {"variable"})

    def _functionals(self, grid: Grid) -> list[Floats]:
        """The pⱼ of each. With random signs, the variance is about Σ Var aⱼ: Hutchinson's trace."""
        functionals = [padded(grid, modes_at(grid, place)) for place in self.places]
        if self.field_derivatives is not None:
            signs = padded(grid, _random_signs(continuum(grid.domain).shape))
            functionals.append(signs * (-grid.eigenvalues) ** (self.field_derivatives / 2))
        return functionals

    def _mean_sigmas(self, problem: Problem, grid: Grid, times: Floats) -> list[Floats]:
        """s on each sheet of the noise, as (time, sites…)."""
        if "t" not in problem.sigma.tree.variables:
            times = times[:1]
        t = np.expand_dims(times, grid.array_axes)
        u = np.reshape(self.typical_u, (-1,) + (1,) * t.ndim)  # on an axis before all the others
        on_sheets = []
        for sheet in range(len(problem.noise.used_cells(grid))):
            sigma = np.nan_to_num(problem.sigma(u, t=t, **problem.noise.sites(grid, sheet)))
            on_sheets.append(np.copysign(np.sqrt(np.mean(sigma**2, axis=0)), sigma.mean(axis=0)))
        return on_sheets

    def _age_quadrature(self, fastest_rate: float) -> tuple[Floats, Floats]:
        """The points and weights of a composite Gauss–Legendre rule on (0, t).

        Its panels end at σ's jumps, and shrink towards the age 0 until they resolve the fastest
        mode.
        """
        count = math.ceil(math.log(max(2 * fastest_rate * self.t, 1), _PANEL_RATIO))
        shrinking = self.t / _PANEL_RATIO ** np.arange(count + 1)
        jumps = self.t - np.array(jump_places(self.problem.sigma.tree, "t", self.t))
        uniform = np.linspace(0, self.t, self.steps + 1)
        edges = np.unique(np.concatenate([shrinking, jumps, uniform]))
        per_panel = _PANEL_POINTS.at(self.problem.domain.dimension)
        points, weights = np.polynomial.legendre.leggauss(per_panel)
        halves = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()


def _decay(exponents: Floats) -> Floats:
    return np.asarray(np.exp(-np.minimum(exponents, _LARGEST_EXPONENT)))


@lru_cache(maxsize=128)
def _variances_on(model: LinearModel, grid: Grid) -> Floats:
    return model.variances(grid, exact_in_time=False)


@lru_cache(maxsize=2)
def _mean(problem: Problem, t: float, slope: float, check: bool) -> Floats:
    fine = replace(continuum(problem.domain, check), method=METHOD)
    decays = _decay(t * problem.relaxation_rates(fine, slope))
    return np.asarray(initial_amplitudes(problem, check) * truncated(fine, decays))


@lru_cache(maxsize=2)
def _random_signs(shape: tuple[int, ...]) -> Floats:
    """The same for every grid, which takes the first of them."""
    return np.asarray(np.random.default_rng(0).choice([-1.0, 1.0], shape))
