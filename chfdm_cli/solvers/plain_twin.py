"""The scheme in plain NumPy, to hold against the formula. Tests compare the kernel with it.

    Uⁱ⁺¹ + τA²Uⁱ⁺¹ − τA f(Uⁱ⁺¹) = Uⁱ + h^(−1/2) σ(Uⁱ) Δβⁱ

It has no cut-off and no safeguard, and its dense matrices suit only small n.
"""

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.errors import RunError
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem


def plain_path(problem: Problem, grid: Grid, increments: Floats) -> Floats:
    """From one sample's Δβ (step, interior node) to its u (time, node)."""
    f, f_slope, sigma = problem.f, derivative(problem.f.tree), problem.sigma
    h, tau, size = grid.h, grid.tau, grid.n - 1
    identity = np.eye(size)
    A = (np.eye(size, k=-1) - 2 * identity + np.eye(size, k=1)) / h**2

    path = [problem.u0(grid.nodes[1:-1])]
    for increment in increments:
        U = path[-1]
        right_side = U + sigma(U) * increment / np.sqrt(h)
        for _ in range(100):
            residual = U + tau * A @ (A @ U - f(U)) - right_side
            update = np.linalg.solve(identity + tau * A @ (A - np.diag(f_slope(U))), residual)
            U = U - update
            if np.abs(update).max() < 1e-11:
                break
        else:
            raise RunError("Newton's method did not converge. Use a smaller tau.")
        path.append(U)
    return np.pad(path, ((0, 0), (1, 1)))
