"""The variance of each mode of u at T, if f = 0 and σ = 1. The modes are orthonormal in L²."""

from dataclasses import replace

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.noises.white import White
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.schemes import phi

MOST_CELLS = {1: 2**16, 2: 2**10}  # of a grid that stands for the continuum, by dimension


def relaxation_rates(problem: Problem, grid: Grid, slope: float = 0.0) -> Floats:
    """Of each mode, if f = slope·u."""
    return problem.mobilities(grid) * (slope - problem.kappa * grid.eigenvalues)


def variances_without_steps(problem: Problem, grid: Grid) -> Floats:
    """As τ → 0: q(1 − exp(−2rT))/2r, for a mode with the rate r and the noise's variance q."""
    kept = grid.T * phi(2 * grid.T * relaxation_rates(problem, grid))
    return np.asarray(problem.noise.mode_variances(grid) * kept)


def variances_of_scheme(problem: Problem, grid: Grid) -> Floats:
    """qτ·gain²·(1 + keep² + keep⁴ + …), with a term for each step."""
    keep, gain = replace(problem, noise=White()).linear_step(grid, 0.0)
    decay = -np.log(np.maximum(keep**2, 1e-300))
    steps = grid.m * phi(grid.m * decay) / phi(decay)
    return np.asarray(problem.noise.mode_variances(grid) * grid.tau * gain**2 * steps)
