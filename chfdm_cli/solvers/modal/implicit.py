"""A step with f implicit: U + τBμ(U) = b, where Crank–Nicolson has τ/2 and its own b.

It minimises ½(U − b)·(τB)⁻¹(U − b) + Σ F(U) − (κ/2) U·AU by nonlinear conjugate gradients. The
preconditioner is the Hessian with a constant f′, which the modes make diagonal. Each sample has its
own step lengths, and is frozen once it has converged.
"""

import numpy as np
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats
from chfdm_cli.cancellation import stop_if_cancelled
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import from_modes, to_modes
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.kernels.constants import TOLERANCE

_ITERATIONS, _TRIALS = 5000, 80
_FLAT = 0.1
_LEAST_CONVEXITY = 1e-3  # relative to the preconditioner; below it, iterate to round-off


class ImplicitStep:
    def __init__(self, problem: Problem, grid: Grid, initial: Floats) -> None:
        self._grid, self._f = grid, coefficient(drift_tree(problem), True)
        self._share, self._least_error = (
            grid.method.scheme.implicit_share,
            problem.least_error(grid),
        )
        self._pull = self._share * grid.tau * problem.mobilities(grid)
        self._surface = -problem.kappa * grid.eigenvalues
        self._free = self._pull > 0  # the drift cannot move a conserved mass
        self._inertia = self._free / np.where(self._free, self._pull, 1)
        self._stiffness = self._inertia + self._surface
        self._softest = self._stiffness[self._free].min()
        self._modes = to_modes(grid, initial)
        self._f_modes = to_modes(grid, self._f(initial))

    def __call__(self, u: Floats, kick: Floats | None, t: float) -> Floats:
        grid, modes = self._grid, self._modes
        b = modes if kick is None else modes + to_modes(grid, kick)
        if self._share < 1:
            b = b - (1 / self._share - 1) * self._pull * (self._f_modes + self._surface * modes)
        modes = np.where(self._free, modes, b)
        if not self._free.all():
            u = u + self._total(modes - self._modes) / np.sqrt(self._free.size)
        f, slope = self._f.with_slope(u)
        floor = self._least_error + 4e-16 * self._largest(np.abs(b)) / np.sqrt(self._free.size)
        unsolved = np.ones_like(floor, dtype=bool)
        direction = last_update = np.zeros_like(b)
        last_product = np.full_like(floor, np.inf)
        for _ in range(_ITERATIONS):
            stop_if_cancelled()
            f_modes = to_modes(grid, f)
            gradient = self._inertia * (modes - b) + self._surface * modes + f_modes
            least, most = -self._largest(-slope), self._largest(slope)
            typical = np.maximum((least + most) / 2, -self._softest / 2)
            typical = np.minimum(
                typical, np.abs(self._total(slope)) / self._free.size + self._softest
            )
            update = -gradient * self._free / np.where(self._free, self._stiffness + typical, 1)
            # The error is at most the update over the least curvature of the energy.
            convexity = np.clip((self._softest + least) / (self._softest + typical), None, 1)
            allowed = np.maximum(convexity, _LEAST_CONVEXITY) * TOLERANCE * self._largest(np.abs(u))
            product = -self._total(gradient * update)
            # No mode is above 2/√count anywhere, so this bounds the update without a transform.
            size = self._total(np.abs(update)) * np.sqrt(2**grid.dimension / self._free.size)
            unsolved &= size > allowed + floor * np.sqrt(self._free.size)
            if not unsolved.any():
                break
            memory = np.maximum((product + self._total(gradient * last_update)) / last_product, 0)
            direction = update + memory * direction
            direction = np.where(self._total(gradient * direction) < 0, direction, update)
            direction = np.where(unsolved, direction, 0)
            last_update, last_product = update, product
            length, u, f, slope = self._search(u, f, slope, direction, gradient, unsolved)
            modes = modes + length * direction
        self._modes, self._f_modes = modes, f_modes
        return np.where(unsolved | ~np.isfinite(size), np.nan, from_modes(grid, modes))

    def _search(
        self,
        u: Floats,
        f: Floats,
        slope: Floats,
        direction: Floats,
        gradient: Floats,
        active: NDArray[np.bool_],
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """A length along `direction` at which the energy is nearly flat, with u, f and f′ there."""
        along = from_modes(self._grid, direction)
        fall = -self._total(gradient * direction)
        stiffness = self._total(self._stiffness * direction**2)
        curvature = stiffness + self._total(slope * along**2)
        length = np.where(active, np.where(curvature > 0, fall / curvature, 1), 0)
        low, high = np.zeros_like(length), np.full_like(length, np.inf)
        for _ in range(_TRIALS):
            moved = u + length * along
            new_f, new_slope = self._f.with_slope(moved)
            rate = self._total(along * (new_f - f)) + length * stiffness - fall
            # Close to the solution, the change of f is all round-off.
            tiny = length * self._largest(np.abs(along)) <= 1e-12 * self._largest(np.abs(u))
            active = active & ~(np.abs(rate) <= _FLAT * fall) & ~(tiny & np.isfinite(rate))
            if not active.any():
                break
            low, high = np.where(rate < 0, length, low), np.where(rate < 0, high, length)
            between = np.where(low > 0, (low + high) / 2, high / 4)
            length = np.where(active, np.where(high < np.inf, between, 4 * length), length)
        return np.where(active, np.nan, length), moved, new_f, new_slope

    def _total(self, values: Floats) -> Floats:
        return np.asarray(np.ascontiguousarray(values).sum(axis=self._grid.axes, keepdims=True))

    def _largest(self, values: Floats) -> Floats:
        return np.asarray(values.max(axis=self._grid.axes, keepdims=True))
