"""Chooses the kernel for a problem on a line, and works out the numbers that it needs.

kernels/system.py has the notation. How hard an implicit step is depends on its *difficulty*: the
step's sensitivity to f, times the ℓ in f′ ≥ −ℓ. The Jacobian can be singular from a difficulty of
2 for Cahn–Hilliard, and of 1 for Allen–Cahn.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.analysis import degrees_of
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.tree import Node
from chfdm_cli.problem.axis import Axis
from chfdm_cli.problem.drift import barriers, drift_tree, has_only_barriers, steepest_fall
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.solvers.fast.line.kernels.arguments import (
    Cubic,
    ImplicitConstants,
    ModeConstants,
    Parameters,
    SemiImplicitConstants,
    ShortLineConstants,
)
from chfdm_cli.solvers.implicit.equation import least_error
from chfdm_cli.solvers.transforms import matrices
from chfdm_cli.solvers.transforms.tables import fourier_tables

# With finite differences these schemes solve a banded system. The others multiply the modes.
_BANDED_SCHEMES = ("backward-euler", "crank-nicolson", "semi-implicit")
# How many predictions pay, below each difficulty. They are empirical, and change only the speed.
_PREDICTIONS = {0.018: 1}
_CUBIC_PREDICTIONS = {0.002: 1, 0.013: 2, 0.035: 3, 0.07: 4}
_PREDICTIONS_OTHERWISE = 2
# Newton's error estimate for a cubic is trusted only this far from a singular Jacobian.
_HARDEST_CUBIC = 0.6
_NEGLIGIBLE = 1e-100  # a smaller entry of the border is dropped, since subnormal numbers are slow


@dataclass(frozen=True)
class KernelChoice:
    name: str  # of its entry point
    options: dict[str, bool]
    parameters: Parameters
    constants: ImplicitConstants | SemiImplicitConstants | ModeConstants | ShortLineConstants


def is_banded(grid: Grid) -> bool:
    """Whether a step solves a banded system. If not, it multiplies the modes."""
    return grid.method.scheme.name in _BANDED_SCHEMES and not grid.method.spectral


@lru_cache(maxsize=128)
def choose_kernel(problem: Problem, grid: Grid) -> KernelChoice:
    (axis,) = grid.axes
    parameters = _parameters(problem, grid)
    options = {"wraps": axis.boundary.wraps, "on_faces": problem.noise.on_faces}
    if not is_banded(grid):
        options["is_short"] = axis.n <= matrices.MOST_CELLS
        return KernelChoice("advance_on_modes", options, parameters, _on_modes(problem, grid))
    options["conserved"] = problem.equation.conserved
    if grid.method.scheme.name == "semi-implicit":
        constants = SemiImplicitConstants(float(grid.method.stabilisation))
        return KernelChoice("advance_semi_implicitly", options, parameters, constants)
    return _implicit_kernel(problem, grid, options, parameters)


def _on_modes(problem: Problem, grid: Grid) -> ModeConstants | ShortLineConstants:
    (axis,) = grid.axes
    of_u, of_f, of_kick = map(np.array, problem.explicit_step(grid))
    if axis.n <= matrices.MOST_CELLS:
        return ShortLineConstants(of_u, of_f, of_kick, matrices.folded_matrices(axis))
    return ModeConstants(of_u, of_f, of_kick, fourier_tables(axis.boundary, axis.n))


def _parameters(problem: Problem, grid: Grid) -> Parameters:
    (axis,) = grid.axes
    noise, theta = problem.noise, grid.method.scheme.implicit_share
    # The semi-implicit scheme is implicit in L over a whole step. A step on the modes uses no ε,
    # and its τ may be 0.
    implicit_tau = grid.tau * (theta or 1) if is_banded(grid) else 1
    root = math.sqrt(implicit_tau * problem.mobility * problem.kappa)
    c = axis.h**2 / problem.kappa
    # The sensitivity bounds τB/(1 − τBκA) on all modes.
    if problem.equation.conserved:
        epsilon = axis.h**2 / root
        sensitivity = c / epsilon  # √(τM/κ)
    else:
        epsilon = axis.h / root
        sensitivity = c / epsilon**2  # τM
    return Parameters(
        walls=axis.boundary.walls,
        mirror=axis.boundary.mirror,
        tau=float(grid.tau),
        noise_scale=noise.scale(grid) / axis.h if noise.on_faces else noise.scale(grid),
        first_cell=noise.first_column(grid),
        c=c,
        epsilon=epsilon,
        cubic=Cubic(0.0, 0.0, 0.0, 0.0),
        cutoff=float(problem.cutoff or math.inf),
        sensitivity=sensitivity,
        least_error=least_error(problem, grid),
        may_hold=has_only_barriers(problem.f.tree),
        has_barriers=bool(theta and barriers(drift_tree(problem))),
    )


def _implicit_kernel(
    problem: Problem, grid: Grid, options: dict[str, bool], parameters: Parameters
) -> KernelChoice:
    (axis,) = grid.axes
    c, sensitivity = parameters.c, parameters.sensitivity
    cubic = _as_cubic(problem.f.tree)
    if cubic is not None and sensitivity * _steepest_fall(cubic) <= _HARDEST_CUBIC:
        options = dict(options, cubic=True, with_fallback=False)
        parameters = parameters._replace(cubic=Cubic(*(c * term for term in cubic)))
        # In a double well, f′ runs from −ℓ to 2ℓ and a little beyond. So ℓ is a middling slope.
        typical_slope = max(_steepest_fall(cubic), cubic.linear)
        shift = c * typical_slope
        predictions = _predictions(_CUBIC_PREDICTIONS, sensitivity * typical_slope)
        if not cubic.cube:  # f is linear, so Newton's first update is exact
            predictions = 0
    else:
        options = dict(options, cubic=False, with_fallback=True)
        shift = 0.0
        # An f that never falls may still rise steeply, so it is not taken for an easy one.
        difficulty = sensitivity * steepest_fall(problem) or math.inf
        predictions = _predictions(_PREDICTIONS, difficulty)
    inverse_pivots, border = _factorise_predictor(axis, parameters.epsilon, shift)
    constants = ImplicitConstants(
        is_crank_nicolson=grid.method.scheme.name == "crank-nicolson",
        predictions=predictions,  # Allen–Cahn makes none: its Newton update costs hardly more
        shift=shift,
        inverse_pivots=inverse_pivots,
        border=border,
    )
    return KernelChoice("advance_implicitly", options, parameters, constants)


def _as_cubic(f: Node) -> Cubic | None:
    """Its Taylor coefficients, if it is written as a polynomial of degree 3 at most."""
    if degrees_of(f)[id(f)] > 3:
        return None
    coefficients = []
    for power in range(4):
        coefficients.append(float(f(0.0)) / math.factorial(power))
        f = derivative(f)
    return Cubic(*coefficients) if all(map(math.isfinite, coefficients)) else None


def _steepest_fall(f: Cubic) -> float:
    """The least ℓ ≥ 0 with f′ ≥ −ℓ everywhere."""
    if f.cube > 0:
        return max(0.0, f.square * f.square / (3 * f.cube) - f.linear)
    return math.inf if f.square or f.cube else max(0.0, -f.linear)


def _predictions(counts: dict[float, int], difficulty: float) -> int:
    for limit, count in counts.items():
        if difficulty < limit:
            return count
    return _PREDICTIONS_OTHERWISE


def _factorise_predictor(axis: Axis, epsilon: float, shift: float) -> tuple[Floats, Floats]:
    """Each S⁻¹ and G of kernels/cahn_hilliard.py, in its notation, with c·f′ = shift."""
    size, mirror, wraps = axis.unknown_count, axis.boundary.mirror, axis.boundary.wraps
    inverse_pivots, border = np.zeros((size, 3)), np.zeros((size, 4))
    p, q, r = mirror, 0.0, mirror
    t11, t12, t21, t22 = 1.0, 0.0, 0.0, 1.0
    schur_p = schur_q = schur_r = 0.0
    for k in range(size):
        if k == size - 1:
            p, q, r = (schur_p, schur_q, schur_r) if wraps else (p + mirror, q, r + mirror)
        s11, s21, s22 = 2 + shift - p, epsilon + q, 2 - r
        determinant = s11 * s22 + s21 * s21
        p, q, r = s22 / determinant, s21 / determinant, s11 / determinant
        inverse_pivots[k] = p, q, r
        if wraps:
            if k == size - 2:  # it is the last unknown's neighbour
                t11, t22 = t11 + 1, t22 + 1
            g11, g12 = p * t11 + q * t21, p * t12 + q * t22
            g21, g22 = r * t21 - q * t11, r * t22 - q * t12
            schur_p += t11 * g11 - t21 * g21
            schur_q += t11 * g12 - t21 * g22
            schur_r += t22 * g22 - t12 * g12
            t11, t12, t21, t22 = (g if abs(g) > _NEGLIGIBLE else 0.0 for g in (g11, g12, g21, g22))
            border[k] = t11, t12, t21, t22
    return inverse_pivots, border
