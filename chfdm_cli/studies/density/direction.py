"""Chooses the direction in the noise along which the law is integrated exactly.

Any fixed direction gives an unbiased density. The one along which u(t, x) varies most gives the
least noise: the Green function of the scheme, linearised about the average of a pilot run.
"""

from collections.abc import Sequence

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.drift import drift_slope
from chfdm_cli.problem.grid import Grid
from chfdm_cli.solvers.adjoint import kick_responses
from chfdm_cli.solvers.banded.stepper import Stepper
from chfdm_cli.solvers.noise import Sheet, groups
from chfdm_cli.studies.density.target import density_time

PILOT_SAMPLES = 64


def directions(config: Config, grids: Sequence[Grid]) -> list[Floats]:
    """A unit vector (step, interior node) for each grid. Steps after t have no weight."""
    t, chosen = density_time(config), []
    for grid, (slope, sigma, sigma_squared) in zip(
        grids, _pilot_averages(config, grids), strict=True
    ):
        with np.errstate(all="ignore"):
            green = kick_responses(grid, t, config.density.x, slope[:, None])[:, 0]
            # The root mean square keeps its weight where σ changes sign between samples.
            direction = green * np.copysign(np.sqrt(sigma_squared), sigma)
            direction /= np.abs(direction).max()
        if not np.isfinite(direction).all():
            direction = kick_responses(grid, t, config.density.x, np.zeros_like(slope)[:, None])[
                :, 0
            ]
        chosen.append(direction / np.sqrt(np.sum(direction**2)))
    return chosen


def steps_needed(config: Config, grids: Sequence[Grid]) -> int:
    """How far the last grid's sheet must run for every grid to reach t."""
    return max(
        int(grid.in_time(density_time(config)).upper) * (grids[-1].m // grid.m) for grid in grids
    )


def _pilot_averages(config: Config, grids: Sequence[Grid]) -> list[Floats]:
    """For each grid, the means of f′, σ and σ² as (quantity, step, interior node)."""
    problem, sheet, steps = (
        config.problem,
        Sheet(config.seed, grids[-1], pilot=True),
        steps_needed(config, grids),
    )
    sums = [np.zeros((3, steps * grid.m // sheet.grid.m, grid.n - 1)) for grid in grids]
    for _, lanes in groups(PILOT_SAMPLES):
        steppers = [Stepper(problem, grid, lanes, sheet.source) for grid in grids]
        for level, normals in sheet.coupled(lanes, grids, steps):
            stepper = steppers[level]
            span, before = slice(stepper.step, stepper.step + len(normals)), stepper.state.copy()
            path = np.concatenate([before[None], stepper.trace(normals)])[:, 1:-1]
            sigma = problem.sigma(path[:-1])
            for total, values in zip(
                sums[level], (drift_slope(problem, path[1:]), sigma, sigma**2), strict=True
            ):
                total[span] += values.sum(axis=2)
    return [total / PILOT_SAMPLES for total in sums]
