"""Chooses the direction in the noise along which the law is integrated exactly.

Any fixed direction gives an unbiased density. The one along which u(t, x) varies most gives the
least noise: the Green function of the scheme, linearised about the average of a pilot run.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.conditional.noise import CoupledNoise
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.method import Method
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.adjoint import averaged_responses, kick_responses
from chfdm_cli.solvers.noise import groups

_PILOT_SAMPLES = {1: 64, 2: 16}  # by dimension
# From f′ as (step, unknowns…), to the derivative of u(t, place) in each step's kick.
GreenFunction = Callable[[Problem, Grid, float, tuple[float, ...], Floats], Floats]


@dataclass(frozen=True)
class Direction:
    unit: Floats  # d, as (step, cell). Steps after t have no weight.
    responses: Floats  # the derivative of Z = ξ·d in each step's kick, as (step, unknowns…)

    def from_step(self, start: int) -> "Direction":
        """The same, confined to the steps from `start`."""
        if not start:
            return self
        unit, responses = self.unit.copy(), self.responses.copy()
        unit[:start], responses[:start] = 0, 0
        return _normalised(unit, responses)


def scheme_responses(
    problem: Problem, grid: Grid, t: float, place: tuple[float, ...], slopes: Floats
) -> Floats:
    """A Green function for any scheme and any t."""
    if problem.is_papers and grid.method == Method():  # only it has an adjoint for each node's f′
        return kick_responses(grid, t, place[0], slopes[:, None])[:, 0]
    return averaged_responses(problem, grid, t, place, slopes.mean(axis=grid.array_axes))


@lru_cache(maxsize=16)
def directions(
    noise: CoupledNoise, place: tuple[float, ...], green_function: GreenFunction
) -> list[Direction]:
    """One for each grid, from a pilot run."""
    problem, averages = noise.problem, _pilot_averages(noise.for_pilot())
    return [
        _direction(problem, grid, partial(green_function, problem, grid, noise.t, place), own)
        for grid, own in zip(noise.grids, averages, strict=True)
    ]


def _direction(
    problem: Problem, grid: Grid, responses_to: Callable[[Floats], Floats], averages: list[Floats]
) -> Direction:
    slopes, means, mean_squares = averages[0], averages[1::2], averages[2::2]
    with np.errstate(all="ignore"):
        # The root mean square keeps its weight where σ changes sign between samples.
        sigmas = list(map(np.copysign, map(np.sqrt, mean_squares), means))
        responses = responses_to(slopes)
        gradient = problem.noise.sensitivity(grid, responses, sigmas)
        size = np.abs(gradient).max()  # dividing by it keeps the squares from overflowing
        gradient, responses = gradient / size, responses / size
    if not np.isfinite(gradient).all():
        responses = responses_to(np.zeros_like(slopes))
        gradient = problem.noise.sensitivity(grid, responses, [1.0] * grid.dimension)
    return _normalised(gradient.reshape(len(gradient), -1), responses)


def _normalised(gradient: Floats, responses: Floats) -> Direction:
    # With no length, no noise reaches the point, and the study says so.
    length = np.sqrt(np.sum(gradient**2)) or 1
    return Direction(gradient / length, responses / length)


def _pilot_averages(noise: CoupledNoise) -> list[list[Floats]]:
    """For each grid, the means of f′ and then, for each sheet, of σ and σ²: all (step, sites…)."""
    count = _PILOT_SAMPLES[noise.finest.dimension]
    sums: list[list[Floats]] = [[] for _ in noise.grids]
    for _, lanes in groups(count, min(LANES, noise.group_size), noise.width):
        steppers = noise.steppers(lanes)
        for index, normals in noise.chunks(lanes):
            stepper, grid = steppers[index], noise.grids[index]
            span, before = slice(stepper.step, stepper.step + len(normals)), stepper.state.copy()
            states = np.concatenate([before[None], stepper.trace(normals)])
            path = np.ascontiguousarray(grid.unknowns(np.moveaxis(states, -1, 1)))
            parts = [
                values.mean(axis=1) for values in _coefficients(stepper.problem, grid, path, span)
            ]
            if not sums[index]:
                steps = noise.step_on(grid, noise.steps)
                sums[index] = [np.zeros((steps, *part.shape[1:])) for part in parts]
            for total, part in zip(sums[index], parts, strict=True):
                total[span] += part * len(lanes) / count
    return sums


def _coefficients(problem: Problem, grid: Grid, path: Floats, steps: slice) -> Iterator[Floats]:
    yield coefficient(derivative(drift_tree(problem)))(path[1:])
    noise, tree = problem.noise, problem.sigma.tree
    t = grid.tau * np.arange(steps.start, steps.stop).reshape(-1, *[1] * (1 + grid.dimension))
    # The compiled σ is far quicker, but takes one t a call.
    evaluate: Any = partial(problem.sigma, t=t) if "t" in tree.variables else coefficient(tree)
    for index in range(len(noise.used_cells(grid))):
        sigma = evaluate(noise.at_sites(grid, path[:-1], index), **noise.sites(grid, index))
        yield from (sigma, sigma**2)
