"""The derivative of u(t, x) with respect to every increment, by the scheme's adjoint."""

import math

import numpy as np
from scipy.linalg import solve_banded

from chfdm_cli.arrays import Floats
from chfdm_cli.cancellation import stop_if_cancelled
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.problem.drift import drift_slope
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import from_modes, to_modes
from chfdm_cli.problem.problem import Problem


def malliavin_derivative(
    problem: Problem, grid: Grid, x: float, paths: Floats, increments: Floats
) -> Floats:
    """∂u(T, x)/∂W on each cell, from paths and their Δβ: all (step, sample, interior node)."""
    gains = 1 + derivative(problem.sigma.tree)(paths[:-1]) * increments / math.sqrt(grid.h)
    responses = kick_responses(grid, grid.T, x, drift_slope(problem, paths[1:]), gains)
    return responses * problem.sigma(paths[:-1]) / grid.h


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


def kick_responses(
    grid: Grid, t: float, x: float, slopes: Floats, gains: Floats | None = None
) -> Floats:
    """The derivative of u(t, x) in each step's right-hand side: (step, sample, interior node).

    It is for the paper's problem and scheme. `slopes` is f′ after each step, and `gains` the
    derivative of its right-hand side in the state.
    """
    at, weights = grid.in_time(t), grid.node_weights(x)
    responses, adjoint = np.zeros(slopes.shape), np.zeros(slopes.shape[1:])
    epsilon = grid.h**2 / math.sqrt(grid.tau)
    bands, right_side = (
        np.tile(_block_bands(grid.n - 1, epsilon), len(adjoint)),
        np.zeros(2 * adjoint.size),
    )
    for step in reversed(range(len(slopes))):
        stop_if_cancelled()
        share = at.blend(np.array(step + 1 == at.lower), np.array(step + 1 == at.upper))
        bands[2, ::2] = 2 + grid.h**2 * slopes[step].ravel()
        right_side[::2] = -epsilon * (adjoint + share * weights).ravel()
        solution = solve_banded((2, 2), bands, right_side, check_finite=False)
        responses[step] = solution[1::2].reshape(adjoint.shape)
        adjoint = responses[step] if gains is None else gains[step] * responses[step]
    return responses


def _block_bands(size: int, epsilon: float) -> Floats:
    """The 2×2 block system of banded/kernels/cahn_hilliard.py, with δ and v interleaved.

    Given −εr in its first equation and zero in its second, v solves the transposed step. The
    corners are zero, so copies side by side stay independent.
    """
    bands = np.zeros((5, 2 * size))
    bands[0, 2:], bands[2], bands[4, :-2] = -1, 2, -1
    bands[1, 1::2], bands[3, ::2] = -epsilon, epsilon
    return bands
