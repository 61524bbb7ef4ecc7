"""The derivative of u(t, x) with respect to every increment, by the scheme's adjoint."""

import math

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import from_modes, to_modes
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.entry_points import entry_point


def malliavin_derivative(
    problem: Problem, grid: Grid, x: float, paths: Floats, increments: Floats
) -> Floats:
    """∂u(T, x)/∂W on each cell, from paths and their Δβ: all (step, sample, interior node)."""
    before, after = np.ascontiguousarray(paths[:-1]), paths[1:]
    gains = 1 + coefficient(derivative(problem.sigma.tree))(before) * increments / math.sqrt(grid.h)
    slopes = coefficient(derivative(drift_tree(problem)))(after)
    responses = kick_responses(grid, grid.T, x, slopes, gains)
    return responses * coefficient(problem.sigma.tree)(before) / grid.h


def averaged_responses(
    problem: Problem, grid: Grid, t: float, place: tuple[float, ...], slopes: Floats
) -> Floats:
    """The derivative of u(t, place) in each step's kick, with one f′ a step: (step, unknowns…).

    It is exact for a linear f, on any problem and with any of our schemes.
    """
    at, seen = grid.in_time(t), to_modes(grid, grid.node_weights(*place))
    responses, adjoint = np.zeros((len(slopes), *grid.shape)), np.zeros(grid.shape)
    for step in reversed(range(len(slopes))):
        adjoint = adjoint + seen * at.blend(
            np.array(step + 1 == at.lower), np.array(step + 1 == at.upper)
        )
        factors, gain = problem.linear_step(grid, slopes[step])
        responses[step], adjoint = gain * adjoint, factors * adjoint
    return from_modes(grid, responses)


def explicit_responses(
    problem: Problem, grid: Grid, t: float, place: tuple[float, ...], slopes: Floats
) -> Floats:
    """The same for an explicit scheme, with an f′ for each unknown. t must end the last step."""
    assert grid.in_time(t).lower == len(slopes)
    of_u, of_f, gain = problem.explicit_step(grid)
    adjoint, responses = to_modes(grid, grid.node_weights(*place)), np.zeros(slopes.shape)
    for step in reversed(range(len(slopes))):
        responses[step] = from_modes(grid, gain * adjoint)
        adjoint = of_u * adjoint + to_modes(grid, slopes[step] * from_modes(grid, of_f * adjoint))
    return responses


def kick_responses(
    grid: Grid, t: float, x: float, slopes: Floats, gains: Floats | None = None
) -> Floats:
    """The derivative of u(t, x) in each step's right-hand side: (step, sample, interior node).

    It is for the paper's problem and scheme. `slopes` is f′ after each step, and `gains` the
    derivative of its right-hand side in the state.
    """
    at, after = grid.in_time(t), np.arange(1, len(slopes) + 1)
    sources = np.outer(at.blend(after == at.lower, after == at.upper), grid.node_weights(x))
    responses, gains = np.empty(slopes.shape), np.ones(slopes.shape) if gains is None else gains
    arrays = map(np.ascontiguousarray, (slopes, gains, sources))
    c, work = grid.h**2, np.empty((grid.n - 1, 5))
    entry_point("respond", 1)(responses, *arrays, work, c, c / math.sqrt(grid.tau))
    return responses
