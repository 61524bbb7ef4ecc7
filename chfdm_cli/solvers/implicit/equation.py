"""The equation that an implicit step solves for U, given its right-hand side b:

    U + τBμ(U) = b,    μ = f(U) − κAU.

Here τ is the length of the implicit part of the step, which is half the step for Crank–Nicolson.
Its solutions are the stationary points of the energy

    E(U) = ½(U − b)·(τB)⁻¹(U − b) − (κ/2) U·AU + Σ F(U),

whose Hessian is K + f′(U), with K = (τB)⁻¹ − κA. K is diagonal in the modes, and f′ at the points.
B is zero on a conserved mass, so that mode is simply b's.
"""

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.analysis import round_off
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.transforms.compiled import Transforms

ROUND_OFF = 4e-16  # of a number that took a few operations, relative to its size


class ImplicitEquation:
    """Each array has a value for each mode."""

    def __init__(self, problem: Problem, grid: Grid, tau: float, transforms: Transforms) -> None:
        self.problem, self.grid, self.tau, self.transforms = problem, grid, tau, transforms
        self.f = coefficient(drift_tree(problem), True)
        self.least_error = least_error(problem, grid)
        self.tau_b = tau * problem.mobilities(grid)
        self.is_free = self.tau_b > 0  # all but a conserved mass
        self.inertia = 1 / np.where(self.is_free, self.tau_b, np.inf)  # (τB)⁻¹, or 0 on the mass
        self.surface = -problem.kappa * grid.eigenvalues  # −κA
        self.stiffness = self.inertia + self.surface  # K
        self.least_stiffness = float(self.stiffness[self.is_free].min())
        # The modes of ℓ in problem/walls.py, at the end of the current step. AU then is A(U − ℓ).
        self.wall_extension: Floats | None = None

    def linear_gradient(self, modes: Floats, b: Floats) -> Floats:
        """The modes of the gradient of E, without f."""
        relative = modes if self.wall_extension is None else modes - self.wall_extension
        return self.inertia * (modes - b) + self.surface * relative


def least_error(problem: Problem, grid: Grid) -> float:
    """How far the round-off in f can move an implicit step, however small u is.

    Near u = 0, a change δf moves each mode by τB·δf/(1 + τB(f′ − κA)).
    """
    slope = max(0.0, float(derivative(problem.f.tree)(0.0)))
    damping = 1 + grid.tau * problem.relaxation_rates(grid, slope)
    response = grid.tau * problem.mobilities(grid) / damping
    # The last term keeps it clear of the subnormal numbers.
    return 4 * round_off(problem.f.tree, 0.0) * float(response.max()) + 1e-290
