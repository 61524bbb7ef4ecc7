"""The variance of each mode of u at T, if f = 0 and σ = 1. The modes are orthonormal in L²."""

import math
from dataclasses import replace

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.noises.white import White
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.phi import phi_1

_FINE_CELLS = {1: 2**16, 2: 2**10, 3: 2**7}  # along a side of a line, a square and a cube


def continuum_n(grid: Grid) -> int:
    """The n of a grid that stands for the continuum: of this proportion, with millions of cells."""
    mean_count = math.prod(grid.cell_shape) ** (1 / grid.dimension)
    return max(2, round(_FINE_CELLS[grid.dimension] * grid.n / mean_count))


def variances_without_steps(problem: Problem, grid: Grid) -> Floats:
    """As τ → 0: q(1 − exp(−2rT))/2r, for a mode with the rate r and the noise's variance q."""
    integral = grid.T * phi_1(2 * grid.T * problem.relaxation_rates(grid))
    return np.asarray(problem.noise.mode_variances(grid) * integral)


def variances_of_scheme(problem: Problem, grid: Grid) -> Floats:
    """qτ·g²(1 + a² + a⁴ + …) over the steps, for the amplification a and the noise factor g."""
    amplification, noise_factor = replace(problem, noise=White()).linear_step(grid, 0.0)
    # The geometric sum, in a form that loses no digits as a² nears 1.
    decay = -np.log(np.maximum(amplification**2, 1e-300))
    steps = grid.m * phi_1(grid.m * decay) / phi_1(decay)
    return np.asarray(problem.noise.mode_variances(grid) * grid.tau * noise_factor**2 * steps)
