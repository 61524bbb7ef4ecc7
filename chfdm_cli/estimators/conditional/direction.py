"""Chooses the direction d along which conditional Monte Carlo integrates the noise exactly.

A path's standard normals are split as ξ = Z·d + ξ⊥, and only ξ⊥ is sampled. Any fixed unit vector d
gives an unbiased density, but the more of the variance of u(t, x) that Z explains, the less is left
to sample. If u is linear in ξ, its gradient explains all of it. So we take

    d ∝ ∂u(t, x)/∂ξ,

for the scheme linearised about the averages of f′ and σ over a few pilot paths. The adjoint gives
the *responses* ∂u(t, x)/∂kick, where a kick is a step's noise term σ(U)ΔW, and the chain rule leads
from the kicks to the normals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.by_dimension import ByDimension
from chfdm_cli.estimators.conditional.noise import CoupledNoise
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.method import Method
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.adjoint import backward_euler_responses, modal_responses
from chfdm_cli.solvers.noise import groups

_PILOT_SAMPLES = ByDimension(line=64, beyond=16)  # few will do: an error in d adds no bias

# From (problem, grid, t, place, f′) to the responses. Both arrays are (step, unknowns…).
GreenFunction = Callable[[Problem, Grid, float, tuple[float, ...], Floats], Floats]


@dataclass(frozen=True)
class Direction:
    unit: Floats  # d, as (step, cell). Steps after t have no weight.
    responses: Floats  # (step, unknowns…), scaled as d is, so that Z ≈ Σ responses·kicks

    @classmethod
    def normalised(cls, gradient: Floats, responses: Floats) -> "Direction":
        # With no length, no noise reaches the point, and the study says so.
        length = np.sqrt(np.sum(gradient**2)) or 1
        return cls(gradient / length, responses / length)

    def from_step(self, start: int) -> "Direction":
        """The same, confined to the steps from `start`."""
        if start == 0:
            return self
        unit, responses = self.unit.copy(), self.responses.copy()
        unit[:start], responses[:start] = 0, 0
        return Direction.normalised(unit, responses)


class _Averages(NamedTuple):
    """Over a pilot's paths on one grid. σ is taken at the sites of each sheet of the noise."""

    slope: Floats  # of f′, as (step, unknowns…)
    sigma: list[Floats]  # for each sheet, (step, sites…)
    sigma_squared: list[Floats]  # likewise


def scheme_responses(
    problem: Problem, grid: Grid, t: float, place: tuple[float, ...], slopes: Floats
) -> Floats:
    """A Green function for any scheme and any t. As a rule it averages f′ over space.

    The paper's problem and scheme keep each node's own f′. That branch cannot be dropped for
    simplicity: another d gives other curves, which could not extend the stored ones.
    """
    if problem.is_papers and grid.method == Method():
        (x,) = place
        return backward_euler_responses(grid, t, x, slopes[:, None])[:, 0]  # as one sample
    return modal_responses(problem, grid, t, place, slopes.mean(axis=grid.array_axes))


@lru_cache(maxsize=16)
def directions(
    noise: CoupledNoise, place: tuple[float, ...], green_function: GreenFunction
) -> list[Direction]:
    """One for each of the noise's grids."""
    problem, chosen = noise.problem, []
    for grid, averages in zip(noise.grids, _pilot_averages(noise.for_pilot()), strict=True):
        with np.errstate(all="ignore"):
            # The root mean square keeps its weight where σ changes sign between samples.
            sigmas = [
                np.copysign(np.sqrt(mean_square), mean)
                for mean, mean_square in zip(averages.sigma, averages.sigma_squared, strict=True)
            ]
            responses = green_function(problem, grid, noise.t, place, averages.slope)
            gradient = problem.noise.sensitivity(grid, responses, sigmas)
            largest = np.abs(gradient).max()  # dividing by it keeps the squares from overflowing
            gradient, responses = gradient / largest, responses / largest
        if not np.isfinite(gradient).all():  # it blew up, or vanished. Take f′ = 0 and σ = 1.
            responses = green_function(problem, grid, noise.t, place, np.zeros_like(averages.slope))
            gradient = problem.noise.sensitivity(grid, responses, [1.0] * len(sigmas))
        chosen.append(Direction.normalised(gradient.reshape(len(gradient), -1), responses))
    return chosen


def _pilot_averages(noise: CoupledNoise) -> list[_Averages]:
    """For each grid."""
    count = _PILOT_SAMPLES.at(noise.finest.dimension)
    averages = [_zero_averages(noise, grid) for grid in noise.grids]
    for _, samples in groups(count, min(LANES, noise.group_size), noise.width):
        steppers, weight = noise.steppers(samples), len(samples) / count
        for index, normals in noise.chunks(samples):
            stepper, grid = steppers[index], noise.grids[index]
            steps, before = slice(stepper.step, stepper.step + len(normals)), stepper.state.copy()
            states = np.concatenate([before[None], stepper.trace(normals)])
            path = np.ascontiguousarray(grid.unknowns(np.moveaxis(states, -1, 1)))
            _add_path(averages[index], weight, stepper.problem, grid, path, steps)
    return averages


def _zero_averages(noise: CoupledNoise, grid: Grid) -> _Averages:
    slope, kind = np.zeros((noise.step_on(grid, noise.steps), *grid.shape)), noise.problem.noise
    shapes = [
        kind.at_sites(grid, slope, sheet).shape for sheet in range(len(kind.used_cells(grid)))
    ]
    return _Averages(slope, list(map(np.zeros, shapes)), list(map(np.zeros, shapes)))


def _add_path(
    averages: _Averages, weight: float, problem: Problem, grid: Grid, path: Floats, steps: slice
) -> None:
    """`path` is (time, lane, unknowns…). σ is taken at the start of a step, and f′ at its end."""
    slopes = coefficient(derivative(drift_tree(problem)))(path[1:])
    averages.slope[steps] += weight * slopes.mean(axis=1)
    for sheet in range(len(averages.sigma)):
        u, sites = problem.noise.at_sites(grid, path[:-1], sheet), problem.noise.sites(grid, sheet)
        if "t" in problem.sigma.tree.variables:
            t = grid.tau * np.arange(steps.start, steps.stop)
            sigma = problem.sigma(u, t=np.expand_dims(t, tuple(range(1, u.ndim))), **sites)
        else:  # the compiled σ is far quicker, but takes one t a call
            sigma = coefficient(problem.sigma.tree)(u, 0.0, **sites)
        averages.sigma[sheet][steps] += weight * sigma.mean(axis=1)
        averages.sigma_squared[sheet][steps] += weight * (sigma**2).mean(axis=1)
