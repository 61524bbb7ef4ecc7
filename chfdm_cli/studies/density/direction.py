"""Chooses the direction in the noise along which the law is integrated exactly.

Any fixed direction gives an unbiased density. The one along which u(t, x) varies most gives the
least noise: the Green function of the scheme, linearised about the average of a pilot run.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.schemes import Method
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.adjoint import averaged_responses, kick_responses
from chfdm_cli.solvers.noise import Sheet, group_size, groups
from chfdm_cli.solvers.stepper import block_width
from chfdm_cli.studies.density.target import density_time

PILOT_SAMPLES, _PLANE_PILOT_SAMPLES = 64, 16


def directions(config: Config, grids: Sequence[Grid]) -> list[Floats]:
    """A unit vector (step, cell) for each grid. Steps after t have no weight."""
    chosen, noise = [], config.problem.noise
    for grid, (slope, *moments) in zip(grids, _pilot_averages(config, grids), strict=True):
        with np.errstate(all="ignore"):
            # The root mean square keeps its weight where σ changes sign between samples.
            sigmas = list(map(np.copysign, map(np.sqrt, moments[1::2]), moments[::2]))
            direction = noise.sensitivity(grid, _responses(config, grid, slope), sigmas)
            direction /= np.abs(direction).max()
        if not np.isfinite(direction).all():
            responses = _responses(config, grid, np.zeros_like(slope))
            direction = noise.sensitivity(grid, responses, [1.0] * grid.dimension)
        length = np.sqrt(np.sum(direction**2))
        # With no length, no noise reaches the point, and the sampler says so.
        chosen.append(direction.reshape(len(direction), -1) / (length or 1))
    return chosen


def _responses(config: Config, grid: Grid, slope: Floats) -> Floats:
    problem, t = config.problem, density_time(config)
    if problem.is_papers and grid.method == Method():  # only it has an adjoint for each node's f′
        return kick_responses(grid, t, config.density.x, slope[:, None])[:, 0]
    return averaged_responses(problem, grid, t, config.density.place, slope.mean(axis=grid.axes))


def steps_needed(config: Config, grids: Sequence[Grid]) -> int:
    """How far the last grid's sheet must run for every grid to reach t."""
    return max(
        int(grid.in_time(density_time(config)).upper) * (grids[-1].m // grid.m) for grid in grids
    )


def _pilot_averages(config: Config, grids: Sequence[Grid]) -> list[list[Floats]]:
    """For each grid, the means of f′ and then, for each sheet, of σ and σ²: all (step, sites…)."""
    sheet, steps = (
        Sheet(config.problem, config.seed, grids[-1], pilot=True),
        steps_needed(config, grids),
    )
    width = block_width(sheet.grid, LANES)
    count = PILOT_SAMPLES if width > 1 else _PLANE_PILOT_SAMPLES
    sums: list[list[Floats]] = [[] for _ in grids]
    for _, lanes in groups(count, min(LANES, group_size(sheet.grid)), width):
        steppers = [sheet.stepper(lanes, grid) for grid in grids]
        for level, normals in sheet.coupled(lanes, grids, steps):
            stepper, grid = steppers[level], grids[level]
            span, before = slice(stepper.step, stepper.step + len(normals)), stepper.state.copy()
            states = np.concatenate([before[None], stepper.trace(normals)])
            path = np.ascontiguousarray(grid.unknowns(np.moveaxis(states, -1, 1)))
            parts = [
                values.sum(axis=1) for values in _coefficients(config.problem, grid, path, span)
            ]
            sums[level] = sums[level] or [
                np.zeros((steps * grid.m // sheet.grid.m, *part.shape[1:])) for part in parts
            ]
            for total, part in zip(sums[level], parts, strict=True):
                total[span] += part / count
    return sums


def _coefficients(problem: Problem, grid: Grid, path: Floats, steps: slice) -> Iterator[Floats]:
    yield coefficient(derivative(drift_tree(problem)))(path[1:])
    noise, tree = problem.noise, problem.sigma.tree
    t = grid.tau * np.arange(steps.start, steps.stop).reshape(-1, *[1] * (1 + grid.dimension))
    # The compiled σ is far quicker, but takes one t a call.
    evaluate: Any = partial(problem.sigma, t=t) if "t" in tree.variables else coefficient(tree)
    for index in range(len(noise.used(grid))):
        sigma = evaluate(noise.at_sites(grid, path[:-1], index), **noise.sites(grid, index))
        yield from (sigma, sigma**2)
