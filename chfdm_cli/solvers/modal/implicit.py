"""A step with f implicit: U + τBμ(U) = b, where Crank–Nicolson has τ/2 and its own b.

Where freezing f contracts strongly, that is repeated. Any other sample minimises

    ½(U − b)·(τB)⁻¹(U − b) + Σ F(U) − (κ/2) U·AU

by nonlinear conjugate gradients. The preconditioner is the Hessian with a constant f′, which the
modes make diagonal. Close to a barrier of f, such as a logarithm's, no constant is near f′, and
barrier.py takes the sample over. Each sample has its own step lengths, and is frozen once it has
converged.
"""

import numpy as np
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.cancellation import stop_if_cancelled
from chfdm_cli.problem.drift import barriers, drift_tree, steepest_fall
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.kernels.constants import TOLERANCE
from chfdm_cli.solvers.modal.barrier import BarrierNewton
from chfdm_cli.solvers.modal.transforms import Transforms

_ITERATIONS, _TRIALS = 5000, 80
_CONTRACTION, _FLAT = 0.25, 0.1
_LEAST_CONVEXITY = 1e-3  # relative to the preconditioner; below it, iterate to round-off
# Of the preconditioned Hessian, if f has barriers. Past the first, Newton's method is the quicker.
# Past the second, a short update of conjugate gradients proves nothing.
_SLOW_CONDITION, _HOPELESS_CONDITION = 30.0, 1e6


class ImplicitStep:
    def __init__(
        self, problem: Problem, grid: Grid, transforms: Transforms, initial: Floats
    ) -> None:
        self._to_modes, self._from_modes = transforms.to_modes, transforms.from_modes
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
        self._resolvent = 1 / (1 + self._pull * self._surface)
        self._response = self._pull * self._resolvent  # of u to f
        self.memory: dict[str, Floats] = {"modes": self._to_modes(initial)}
        self._newton = None
        if barriers(drift_tree(problem)):
            self._newton = BarrierNewton(problem, grid, transforms)
            # Of several solutions, the two methods may find different ones. So unless the energy
            # is convex, a sample keeps to conjugate gradients until they first fail it.
            limit = _SLOW_CONDITION if self._softest > steepest_fall(problem) else np.inf
            self.memory["worst condition"] = np.full(len(initial), limit)

    @property
    def held(self) -> bool:
        """Whether u has come within round-off of a barrier."""
        return self._newton is not None and self._newton.held

    def __call__(self, u: Floats, kick: Floats | None, t: float) -> Floats:
        old = self.memory["modes"]
        b = old.copy() if kick is None else old + self._to_modes(kick)
        if self._share < 1:
            b += (1 / self._share - 1) * self._implicit_drift(u, old)
        new, modes, unsolved = self._contract(u, b)
        if len(unsolved):
            new[unsolved], modes[unsolved] = self._minimise(unsolved, u, old, b)
        self.memory["modes"] = modes
        if self._share < 1 and self._newton:
            self.memory["drift"] = modes - b
        return new

    def _implicit_drift(self, u: Floats, modes: Floats) -> Floats:
        """The modes of −(τ/2)Bμ(u), for Crank–Nicolson.

        Next to a barrier u has too few digits to give f(u), so the last step's U − b serves.
        """
        if "drift" in self.memory:
            return self.memory["drift"]
        return -self._pull * (self._to_modes(self._f(u)) + self._surface * modes)

    def _minimise(
        self, samples: Integers, u: Floats, old: Floats, b: Floats
    ) -> tuple[Floats, Floats]:
        """For these samples, return u, which is NaN in one that fails, and its modes."""
        u, old, b = u[samples], old[samples], b[samples]
        if self._newton is None:
            return self._descend(u, old, b, np.inf)
        limits = self.memory["worst condition"]
        new, modes = self._descend(u, old, b, np.expand_dims(limits[samples], self._grid.axes))
        if (left := ~self._newton.is_clear_of_barriers(new)).any():
            reached = self._from_modes(modes[left])
            start = np.where(np.isfinite(self._total(reached)), reached, u[left])
            new[left], modes[left] = self._newton(start, b[left])
            limits[samples[left]] = _SLOW_CONDITION
        return new, modes

    def _contract(self, u: Floats, b: Floats) -> tuple[Floats, Floats, Integers]:
        """Return u, its modes, and the samples for which this does not converge quickly."""
        found, found_modes, base = np.empty_like(u), np.empty_like(b), self._resolvent * b
        f, slope = self._f.with_slope(u)
        bound = self._response.max() * self._norm(slope)
        samples, failed, previous = np.arange(len(u)), [], np.full(len(u), np.inf)
        hopeless, done = ~(bound < _CONTRACTION), np.zeros(len(u), dtype=bool)
        while True:
            failed.append(samples[hopeless])
            if (leaving := hopeless | done).all():
                return found, found_modes, np.concatenate(failed)
            if leaving.any():
                samples, u, f, base, bound, previous = (
                    part[~leaving] for part in (samples, u, f, base, bound, previous)
                )
            modes = self._to_modes(f)
            modes *= -self._response
            modes += base
            new = self._from_modes(modes)
            change = self._norm(new - u)
            rate = np.maximum(bound, change / previous)
            done = (previous < np.inf) & (
                2 * rate * change <= TOLERANCE * self._norm(new) + self._least_error
            )
            hopeless = ~done & ~(rate < _CONTRACTION)
            found[samples[done]], found_modes[samples[done]] = new[done], modes[done]
            u, f, previous = new, self._f(new), np.maximum(change, 1e-300)

    def _descend(
        self, u: Floats, old: Floats, b: Floats, worst_condition: Floats | float
    ) -> tuple[Floats, Floats]:
        grid, modes = self._grid, np.where(self._free, old, b)
        if not self._free.all():
            u = u + self._total(modes - old) / np.sqrt(self._free.size)
        f, slope = self._f.with_slope(u)
        floor = self._least_error + 4e-16 * self._largest(np.abs(b)) / np.sqrt(self._free.size)
        unsolved = np.ones_like(floor, dtype=bool)
        direction = last_update = np.zeros_like(b)
        last_product = np.full_like(floor, np.inf)
        too_steep = ~unsolved
        for _ in range(_ITERATIONS):
            stop_if_cancelled()
            f_modes = self._to_modes(f)
            gradient = self._inertia * (modes - b) + self._surface * modes + f_modes
            least, most = -self._largest(-slope), self._largest(slope)
            if self._newton:
                condition = (self._softest + most) / (self._softest + np.maximum(least, 0))
                too_steep |= unsolved & (condition > worst_condition)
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
            unsolved &= ~too_steep & (size > allowed + floor * np.sqrt(self._free.size))
            if not unsolved.any():
                break
            memory = np.maximum((product + self._total(gradient * last_update)) / last_product, 0)
            direction = update + memory * direction
            direction = np.where(self._total(gradient * direction) < 0, direction, update)
            direction = np.where(unsolved, direction, 0)
            last_update, last_product = update, product
            length, u, f, slope = self._search(u, f, slope, direction, gradient, unsolved)
            modes = modes + length * direction
        failed = unsolved | too_steep | ~np.isfinite(size)
        if self._newton:
            failed |= condition > _HOPELESS_CONDITION
        return np.where(failed, np.nan, self._from_modes(modes)), modes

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
        along = self._from_modes(direction)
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

    def _norm(self, values: Floats) -> Floats:
        """The largest entry of each sample."""
        return np.asarray(np.abs(values).reshape(len(values), -1).max(axis=1))

    def _largest(self, values: Floats) -> Floats:
        return np.asarray(values.max(axis=self._grid.axes, keepdims=True))
