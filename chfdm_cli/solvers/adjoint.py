"""The derivative of u(t, x) in the noise of every step, by the discrete adjoint of the scheme.

Linearised about a path, step k is δUₖ₊₁ = Jₖ δUₖ + Gₖ δkickₖ, and u(t, x) = Σ pₖ·Uₖ, where pₖ holds
the weights of the interpolant in t and x. One sweep from the last step back to the first,

    λₖ = pₖ + Jₖᵀ λₖ₊₁,      responseₖ = ∂u(t, x)/∂kickₖ = Gₖᵀ λₖ₊₁,

gives the *responses* to all the kicks: the scheme's Green function. A kick is a step's noise term
σ(U)ΔW. The `slopes` are the values of f′ about which each step is linearised.

A scheme defines its step, but not the transpose. So there is a sweep for each case in which Jᵀ is
known:

    modal_responses            any scheme, if f′ is uniform in space, which makes J diagonal
    explicit_responses         any f′, for a scheme that evaluates f once, at the start of a step
    backward_euler_responses   any f′, for the paper's problem and scheme, by a banded solve
"""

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


def modal_responses(
    problem: Problem, grid: Grid, t: float, place: tuple[float, ...], slopes: Floats
) -> Floats:
    """The responses as (step, unknowns…), from one slope for each step.

    They are exact for a linear f, with any scheme that has a linear analysis.
    """
    in_time = _weights_in_time(grid, t, len(slopes))
    in_space = to_modes(grid, grid.node_weights(*place))
    responses, adjoint = np.zeros((len(slopes), *grid.shape)), np.zeros(grid.shape)
    for step in reversed(range(len(slopes))):
        adjoint = adjoint + in_time[step] * in_space
        amplification, noise_factor = problem.linear_step(grid, slopes[step])
        responses[step] = noise_factor * adjoint
        adjoint = amplification * adjoint
    return from_modes(grid, responses)


def explicit_responses(
    problem: Problem, grid: Grid, t: float, place: tuple[float, ...], slopes: Floats
) -> Floats:
    """The responses, from slopes of the same shape (step, unknowns…). t must end the last step.

    On the modes the step is U⁺ = of_u·U + of_f·f(U) + of_kick·kick, so Jᵀ = of_u + f′·of_f, with
    the product by f′ taken at the unknowns.
    """
    assert grid.in_time(t).lower == len(slopes)
    of_u, of_f, of_kick = problem.explicit_step(grid)
    responses, adjoint = np.zeros(slopes.shape), to_modes(grid, grid.node_weights(*place))
    for step in reversed(range(len(slopes))):
        responses[step] = from_modes(grid, of_kick * adjoint)
        through_f = slopes[step] * from_modes(grid, of_f * adjoint)
        adjoint = of_u * adjoint + to_modes(grid, through_f)
    return responses


def backward_euler_responses(
    grid: Grid, t: float, x: float, slopes: Floats, gains: Floats | None = None
) -> Floats:
    """The responses as (step, sample, unknown), for the paper's step U⁺ + τA(AU⁺ − f(U⁺)) = b.

    `slopes` is f′(U⁺), and `gains` is ∂b/∂U for b = U + kick. Both have the responses' shape.
    Without `gains`, the kick is taken not to depend on U.
    """
    (axis,) = grid.axes
    if gains is None:
        gains = np.ones(slopes.shape)
    sources = np.outer(_weights_in_time(grid, t, len(slopes)), grid.node_weights(x))  # the pₖ
    slopes, gains = np.ascontiguousarray(slopes), np.ascontiguousarray(gains)
    responses, work = np.empty(slopes.shape), np.empty((axis.unknown_count, 5))
    c, epsilon = axis.h**2, axis.h**2 / math.sqrt(grid.tau)  # as the kernel scales its equations
    entry_point("respond", 1)(responses, slopes, gains, sources, work, c, epsilon)
    return responses


def malliavin_derivative(
    problem: Problem, grid: Grid, x: float, paths: Floats, increments: Floats
) -> Floats:
    """∂u(T, x)/∂W on each step and cell, for the paper's problem and scheme.

    The kick is σ(U)Δβ/√h = σ(U)ΔW/h. The `paths`, their `increments` Δβ and the result are all
    (step, sample, unknown), and the paths start with u₀.
    """
    (axis,) = grid.axes
    before, after = np.ascontiguousarray(paths[:-1]), paths[1:]
    sigma_slopes = coefficient(derivative(problem.sigma.tree))(before)
    gains = 1 + sigma_slopes * increments / math.sqrt(axis.h)
    slopes = coefficient(derivative(drift_tree(problem)))(after)
    responses = backward_euler_responses(grid, grid.T, x, slopes, gains)
    return responses * coefficient(problem.sigma.tree)(before) / axis.h


def _weights_in_time(grid: Grid, t: float, steps: int) -> Floats:
    """The weight in u(t) of the state after each step. At most two are not zero."""
    around, after = grid.in_time(t), np.arange(1, steps + 1)
    return around.blend(after == around.lower, after == around.upper)
