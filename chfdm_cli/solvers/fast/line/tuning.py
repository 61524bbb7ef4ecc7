"""What the compiled step needs to know of a problem on a grid. kernels/system.py has c and ε."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.analysis import degrees_of
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.tree import Node
from chfdm_cli.problem.drift import barriers, drift_tree, has_only_barriers, steepest_fall
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.solvers.implicit.equation import least_error

# How many predictions pay, up to each gain·ℓ, where f′ ≥ −ℓ. Longer steps get two.
_PREDICTIONS = {0.018: 1}
_CUBIC_PREDICTIONS = {0.002: 1, 0.013: 2, 0.035: 3, 0.07: 4}
_LONGEST_SHORTCUT = 0.6  # in gain·ℓ. The Jacobian can be singular at 2, or at 1 for Allen–Cahn.


@dataclass(frozen=True)
class Tuning:
    parameters: tuple[float, ...]  # as kernels/step.py unpacks them
    factors: Floats
    is_cubic: bool


def is_banded(grid: Grid) -> bool:
    """Whether a step is a banded system. If not, it multiplies the modes."""
    banded = ("backward-euler", "crank-nicolson", "semi-implicit")
    return grid.method.scheme.name in banded and not grid.method.spectral


@lru_cache(maxsize=128)
def tuning(problem: Problem, grid: Grid) -> Tuning:
    conserved, share = problem.equation.conserved, grid.method.scheme.implicit_share
    # A step on modes uses no ε, and a mean at t = 0 has τ = 0.
    implicit_tau = grid.tau * (share or 1) if is_banded(grid) else 1
    c = grid.h**2 / problem.kappa
    epsilon = grid.h ** (1 + conserved) / math.sqrt(implicit_tau * problem.mobility * problem.kappa)
    gain = c / epsilon ** (2 - conserved)  # at least the most that a change of f moves u
    cubic = _cubic_coefficients(problem.f.tree) if share else None
    if cubic and gain * (fall := _fall(*cubic)) <= _LONGEST_SHORTCUT:
        # In a double well, f′ runs from −ℓ to 2ℓ and a little beyond.
        shift = c * max(fall, cubic[1]) * conserved
        predictions = _predictions(_CUBIC_PREDICTIONS, gain * max(fall, cubic[1])) * bool(cubic[3])
    else:
        cubic, shift = None, 0.0
        predictions = _predictions(_PREDICTIONS, gain * steepest_fall(problem) or math.inf)
    parameters = (
        *(c, epsilon, grid.boundary.mirror, problem.cutoff or math.inf, grid.tau),
        *(
            problem.noise.scale(grid) / grid.h**problem.noise.on_faces,
            gain,
            least_error(problem, grid),
            grid.method.stabilisation,
        ),
        *(has_only_barriers(problem.f.tree), predictions * conserved, shift),
        bool(share and barriers(drift_tree(problem))),
        *(c * coefficient for coefficient in cubic or (0, 0, 0, 0)),
    )
    factors = (
        _pivots(grid, epsilon, shift)
        if is_banded(grid)
        else np.stack(problem.explicit_step(grid), axis=1)
    )
    return Tuning(tuple(map(float, parameters)), factors, cubic is not None)


def _cubic_coefficients(f: Node) -> tuple[float, ...] | None:
    """Its four, the constant one first, if it is written as a polynomial of degree 3 at most."""
    if degrees_of(f)[id(f)] > 3:
        return None
    found = []
    for power in range(4):
        found.append(float(f(0.0)) / math.factorial(power))
        f = derivative(f)
    return tuple(found) if all(map(math.isfinite, found)) else None


def _fall(constant: float, linear: float, square: float, cube: float) -> float:
    """The least ℓ ≥ 0 with f′ ≥ −ℓ everywhere."""
    if cube > 0:
        return max(0.0, square * square / (3 * cube) - linear)
    return math.inf if square or cube else max(0.0, -linear)


def _predictions(counts: dict[float, int], length: float) -> int:
    return next((count for longest, count in counts.items() if length < longest), 2)


def _pivots(grid: Grid, epsilon: float, shift: float) -> Floats:
    """For `predict` in kernels/cahn_hilliard.py: `correct`'s elimination, with c·f′ = shift."""
    (size,), mirror, wraps = grid.shape, grid.boundary.mirror, grid.boundary.wraps
    p, q, r = mirror, 0.0, mirror
    a, b, c, d = float(wraps), 0.0, 0.0, float(wraps)
    ring_p = ring_q = ring_r = 0.0
    pivots = np.zeros((size, 7))
    for k in range(size):
        if k == size - 1:
            p, q, r = (ring_p, ring_q, ring_r) if wraps else (p + mirror, q, r + mirror)
        p, q, r = 2 + shift - p, epsilon + q, 2 - r
        determinant = p * r + q * q
        pivots[k, :3] = p, q, r = r / determinant, q / determinant, p / determinant
        if wraps:
            a, d = a + (k == size - 2), d + (k == size - 2)
            border = p * a + q * c, p * b + q * d, r * c - q * a, r * d - q * b
            ring_p += a * border[0] - c * border[2]
            ring_q += a * border[1] - c * border[3]
            ring_r += d * border[3] - b * border[1]
            # Subnormal numbers are slow.
            pivots[k, 3:] = a, b, c, d = [entry * (abs(entry) > 1e-100) for entry in border]
    return pivots
