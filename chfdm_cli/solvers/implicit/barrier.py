"""An implicit step that comes close to a barrier of f, as a Flory–Huggins mixture does.

The step minimises the energy in equation.py. Its Hessian is K + f′(U), where K = (τB)⁻¹ − κA is
diagonal in the modes, and f′ may span fifteen decades. This is a truncated Newton method:

1. Conjugate gradients solve (K + f′)δ = −gradient roughly. See hessian.py.
2. U moves along a curve whose tangent is δ. Next to a barrier the curve is straight in the
   logarithm of the gap, as a logarithmic f is. So no point can cross, and a point that nears a
   barrier does not shorten the update of all others.
3. The update is halved until the energy falls.

A point that would come within round-off of a barrier is held there.
"""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats
from chfdm_cli.cancellation import stop_if_cancelled
from chfdm_cli.problem.drift import RangeEnd, barriers, drift_tree
from chfdm_cli.solvers.implicit.equation import ROUND_OFF, ImplicitEquation
from chfdm_cli.solvers.implicit.hessian import Hessian
from chfdm_cli.solvers.implicit.reductions import largest, total
from chfdm_cli.solvers.kernels.constants import TOLERANCE

# The most iterations: of Newton's method, of its line search, of the search for the shift that
# restores the mass, and of the choice of points to hold (an active-set method).
_UPDATES, _HALVINGS, _SHIFTS, _HOLDINGS = 2000, 50, 200, 20
_RIGID = 1e15  # times f′, it holds a point still
_LEAST_GAP = 1e-14  # relative to u, as in the compiled engine
_CLEARANCE = 1e-8  # relative to u; over a step's tolerance, f′ is steady at this gap
_GAP_TOLERANCE = 1e-6  # relative to the gap, so that f(u) is right as well as u
_SUFFICIENT_FALL = 0.01  # of the energy, relative to what its gradient promises (Armijo's rule)
_GAUSS_POINTS, _GAUSS_WEIGHTS = leggauss(3)


class BarrierNewton:
    """For a problem whose f has `barriers`. `held` says whether u has been held at one."""

    def __init__(self, equation: ImplicitEquation) -> None:
        self._equation, self._f, self._transforms = equation, equation.f, equation.transforms
        self._ends = ends = barriers(drift_tree(equation.problem))
        self._hessian = Hessian(equation.transforms, equation.stiffness)
        self._span = ends[1].place - ends[0].place if len(ends) == 2 else math.inf
        self._widths = [self._layer_width(end) for end in ends]
        self.held = False

    def __call__(self, start: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Return u, which is NaN for a sample that fails, and its modes. b is in modes."""
        right_side = self._transforms.from_modes(b)
        size = np.maximum(largest(np.abs(start)), largest(np.abs(right_side)))
        floor = self._equation.least_error + ROUND_OFF * size
        # The scale of u. A wild kick makes b large, but u cannot pass the barriers.
        size = np.clip(size, 1e-100, abs(self._ends[0].place) + self._span)
        mass = total(right_side)
        u = self._with_mass(self._stretched(self._inside(start, size)), mass, size)
        found, samples = np.full_like(u, np.nan), np.arange(len(u))
        for _ in range(_UPDATES):
            stop_if_cancelled()
            u, solved = self._update(u, b[samples], mass[samples], size[samples], floor[samples])
            found[samples[solved]] = u[solved]
            going_on = ~solved & np.isfinite(total(u)).ravel()
            if not going_on.any():
                break
            samples, u = samples[going_on], u[going_on]
        self.held |= bool(self._touches(found, size).any())
        # A conserved mass keeps its bits, so that round-off does not add up over the steps.
        return found, np.where(self._equation.is_free, self._transforms.to_modes(found), b)

    def is_clear_of_barriers(self, u: Floats) -> NDArray[np.bool_]:
        """For each sample. If not, a short update is no sign that another method has converged."""
        clearance = _CLEARANCE * largest(np.abs(u))
        shortfalls = [largest(clearance - end.gap(u)).ravel() for end in self._ends]
        return np.asarray(np.max(shortfalls, axis=0) < 0)

    def _update(
        self, u: Floats, b: Floats, mass: Floats, size: Floats, floor: Floats
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the next u, and the samples in which it is the solution."""
        f, slope = self._f.with_slope(u)
        modes = self._transforms.to_modes(u)
        linear_part = self._equation.linear_gradient(modes, b)
        gradient = f + self._transforms.from_modes(linear_part)
        gradient, held = self._constrained(gradient, slope, u, size)
        slope[held] *= _RIGID
        delta = self._hessian.solve(slope, np.where(held, 0, -gradient))

        # Next to a barrier δ is short however wrong u is, so there it is judged by the gap.
        allowed = TOLERANCE * largest(np.abs(u)) + floor
        for end in self._ends:
            round_off = _least_gap(end, size) / 10
            allowed = np.minimum(allowed, _GAP_TOLERANCE * end.gap(u) + round_off)
        solved = largest(np.abs(delta) - allowed) <= 0

        z = self._stretched(u)
        change = delta / self._unstretched(z)[1]
        energy_error = ROUND_OFF * size * total(np.abs(gradient))  # from rounding u
        following, searching = np.full_like(u, np.nan), np.isfinite(total(change))
        for _ in range(_HALVINGS):
            trial = self._with_mass(z + change, mass, size)
            promised = total(gradient * (trial - u))
            rise = promised + self._rise_above_tangent(u, f, trial - u)
            falls = solved | (rise <= _SUFFICIENT_FALL * np.minimum(promised, 0) + energy_error)
            following = np.where(searching & falls, trial, following)
            searching &= ~falls
            if not searching.any():
                break
            change /= 2
        return following, solved.ravel()

    def _constrained(
        self, gradient: Floats, slope: Floats, u: Floats, size: Floats
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """The gradient less a conserved mass's multiplier, and the points it pushes at a barrier.

        The multiplier is the mean gradient of the other points, weighted by how freely they move.
        """
        inward = self._touches(u, size)
        if not self._hessian.keeps_mass:
            return gradient, inward * gradient > 0
        freedom = 1 / (self._hessian.typical + np.maximum(slope, 0))
        held = np.zeros(u.shape, dtype=bool)
        for _ in range(_HOLDINGS):
            weight = np.where(held, freedom / _RIGID, freedom)
            relative = gradient - total(weight * gradient) / total(weight)
            held, previous = inward * relative > 0, held
            if np.array_equal(held, previous):
                break
        return relative, held

    def _rise_above_tangent(self, u: Floats, f: Floats, move: Floats) -> Floats:
        """E(u + move) − E(u) − gradient·move. Gauss's rule on f needs no F, and loses no digits."""
        mean_change = np.zeros_like(u)
        for point, weight in zip(_GAUSS_POINTS, _GAUSS_WEIGHTS, strict=True):
            mean_change += weight / 2 * (self._f(u + (1 + point) / 2 * move) - f)
        quadratic = self._hessian.stiffness * self._transforms.to_modes(move) ** 2
        return total(move * mean_change) + total(quadratic) / 2

    def _with_mass(self, z: Floats, mass: Floats, size: Floats) -> Floats:
        """u at z + shift, where the shift restores a conserved mass. It is NaN if none can."""
        shift = np.zeros_like(mass)
        low, high = shift - np.inf, shift + np.inf
        for _ in range(_SHIFTS):
            u, derivative = self._unstretched(z + shift)
            u = self._inside(u, size)
            if not self._hessian.keeps_mass:
                return u
            excess = total(u) - mass
            wrong = np.abs(excess) > 1e-15 * total(np.abs(u))
            if not wrong.any():
                break
            # Newton's method, kept within a bracket that at most doubles while it is open.
            low, high = np.where(excess < 0, shift, low), np.where(excess > 0, shift, high)
            longest = np.abs(shift) + size
            guess = shift - np.clip(excess / total(derivative), -longest, longest)
            guess = np.where((low < guess) & (guess < high), guess, (low + high) / 2)
            shift = np.where(wrong, guess, shift)
        return np.where(wrong, np.nan, u)

    def _layer_width(self, end: RangeEnd) -> float:
        """The gap within which f′ outweighs K, so that u should move by its logarithm."""
        gaps = 2.0 ** np.arange(-300, 300)
        gaps = gaps[(_LEAST_GAP * abs(end.place) < gaps) & (gaps <= self._span / 2)]
        slopes = self._f.with_slope(end.place + end.inward * gaps)[1]
        bulk_slope = max(0.0, float(np.nanmin(slopes)))  # the part that is not the barrier's
        return float(gaps[np.argmax(slopes < self._hessian.typical / 4 + 2 * bulk_slope)])

    def _stretched(self, u: Floats) -> Floats:
        """z, which is u except in a layer of width w, where the gap g becomes w(1 + log(g/w))."""
        z = u
        for end, width in zip(self._ends, self._widths, strict=True):
            depth = end.gap(u) / width
            z = np.where(depth < 1, end.place + end.inward * width * (1 + np.log(depth)), z)
        return z

    def _unstretched(self, z: Floats) -> tuple[Floats, Floats]:
        """u and du/dz."""
        u, derivative = z, np.ones_like(z)
        for end, width in zip(self._ends, self._widths, strict=True):
            depth = np.exp(np.clip(end.gap(z) / width - 1, -700, 0))
            u = np.where(depth < 1, end.place + end.inward * width * depth, u)
            derivative *= depth
        return u, derivative

    def _inside(self, u: Floats, size: Floats) -> Floats:
        for end in self._ends:
            limit = np.maximum if end.inward > 0 else np.minimum
            u = limit(u, end.place + end.inward * _least_gap(end, size))
        return u

    def _touches(self, u: Floats, size: Floats) -> Floats:
        """The inward direction where u is within round-off of a barrier, and 0 elsewhere."""
        inward = np.zeros_like(u)
        for end in self._ends:
            inward[end.gap(u) < 2 * _least_gap(end, size)] = end.inward
        return inward


def _least_gap(end: RangeEnd, size: Floats) -> Floats:
    return _LEAST_GAP * np.maximum(size, abs(end.place))
