"""The banded schemes in plain NumPy, to hold against their formulas. Tests compare the kernel.

    backward-euler, crank-nicolson    U⁺ + θτBμ(U⁺) = U − (1 − θ)τBμ(U) + kick
    semi-implicit                     U⁺ + τB(f(U) + S(U⁺ − U) − κAU⁺) = U + kick

It has no safeguard, and its dense matrices suit only small n.
"""

from functools import partial

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.errors import RunError
from chfdm_cli.problem.drift import drift_slope, drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem


def plain_path(problem: Problem, grid: Grid, increments: Floats) -> Floats:
    """From one sample's Δβ (step, count) to its unknowns (time, unknown)."""
    f, noise, tau, theta = (
        drift_tree(problem),
        problem.noise,
        grid.tau,
        grid.method.scheme.implicit_share,
    )
    identity = np.eye(grid.shape[0])
    A = grid.laplacian(identity)
    B = problem.mobility * (-A if problem.equation.conserved else identity)

    def mu(U: Floats) -> Floats:
        return f(U) - problem.kappa * A @ U

    def sigma(t: float, u: Floats, sheet: int) -> Floats:
        return problem.sigma(u, t=t, **noise.sites(grid, sheet))

    def jacobian(step: float, slope: Floats) -> Floats:
        return identity + step * B @ (np.diag(slope) - problem.kappa * A)

    path, normals = [problem.initial(grid)], np.zeros(noise.sheet_shape(grid))
    for index, increment in enumerate(increments):
        U = path[-1]
        noise.cells(grid, normals)[0][:] = increment / np.sqrt(tau)
        kick = noise.kick(grid, U, normals, partial(sigma, index * tau))
        if not theta:
            S = np.full(len(U), grid.method.stabilisation)
            path.append(U + np.linalg.solve(jacobian(tau, S), kick - tau * B @ mu(U)))
            continue
        b = U - (1 - theta) * tau * B @ mu(U) + kick
        for _ in range(100):
            residual = U + theta * tau * B @ mu(U) - b
            update = np.linalg.solve(jacobian(theta * tau, drift_slope(problem, U)), residual)
            U = U - update
            if np.abs(update).max() <= 1e-11 * np.abs(U).max():
                break
        else:
            raise RunError("Newton's method did not converge. Use a smaller tau.")
        path.append(U)
    return np.array(path)
