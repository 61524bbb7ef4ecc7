"""Minimises the energy E of `equation.py` by preconditioned nonlinear conjugate gradients.

The directions are Polak and Ribière's. The preconditioner is the Hessian with one typical f′ in
place of f′(U), which the modes make diagonal. Each sample has its own step lengths, and is frozen
once it has converged, so its result does not depend on the others.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats
from chfdm_cli.cancellation import stop_if_cancelled
from chfdm_cli.solvers.implicit.equation import ROUND_OFF, ImplicitEquation
from chfdm_cli.solvers.implicit.reductions import largest, total
from chfdm_cli.solvers.kernels.constants import TOLERANCE

_ITERATIONS, _TRIALS = 5000, 80
_FLAT = 0.1  # a line search ends where E's slope is this share of its first (Wolfe's condition)
_LEAST_CONVEXITY = 1e-3  # relative to the preconditioner; it tightens the tolerance no further
_HOPELESS_CONDITION = 1e6  # of the preconditioned Hessian; past it, a short update proves nothing


class _Point(NamedTuple):
    u: Floats
    f: Floats
    slope: Floats  # f′


class ConjugateGradients:
    def __init__(self, equation: ImplicitEquation) -> None:
        self._equation = equation
        self._count = equation.is_free.size  # of the unknowns

    def __call__(
        self, u: Floats, modes: Floats, b: Floats, worst_condition: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """From a guess u, its modes and those of b. Return U, or NaN where it fails, and its modes.

        With a `worst_condition`, a sample is given up when its condition number passes that. Its
        modes are then those that it had reached.
        """
        equation, root_count = self._equation, math.sqrt(self._count)
        u, modes = self._with_mass_of(b, u, modes)
        point = self._at(u)
        round_off = equation.least_error + ROUND_OFF * largest(np.abs(b)) / root_count
        unsolved = np.ones_like(round_off, dtype=bool)
        given_up = ~unsolved
        direction = last_update = np.zeros_like(b)
        last_product = np.full_like(round_off, np.inf)
        for _ in range(_ITERATIONS):
            stop_if_cancelled()
            gradient = equation.linear_gradient(modes, b) + equation.transforms.to_modes(point.f)
            least, most = -largest(-point.slope), largest(point.slope)
            softest = equation.least_stiffness
            condition = (softest + most) / (softest + np.maximum(least, 0))
            if worst_condition is not None:
                given_up |= unsolved & (condition > worst_condition)
            typical = self._typical_slope(point.slope, least, most)
            preconditioner = np.where(equation.is_free, equation.stiffness + typical, np.inf)
            update = -gradient / preconditioner

            # The error is at most the update over E's least curvature, relative to the
            # preconditioner's. No mode exceeds √(2ᵈ/count) anywhere, which bounds the update's
            # values without a transform.
            convexity = np.clip((softest + least) / (softest + typical), _LEAST_CONVEXITY, 1)
            allowed = convexity * TOLERANCE * largest(np.abs(point.u)) + round_off * root_count
            size = total(np.abs(update)) * math.sqrt(2**equation.grid.dimension / self._count)
            unsolved &= ~given_up & (size > allowed)
            if not unsolved.any():
                break

            product = -total(gradient * update)
            beta = np.maximum((product + total(gradient * last_update)) / last_product, 0)
            direction = update + beta * direction
            is_downhill = total(gradient * direction) < 0
            direction = np.where(unsolved, np.where(is_downhill, direction, update), 0)
            last_update, last_product = update, product
            length, point = self._line_search(point, direction, gradient, unsolved)
            modes = modes + length * direction
        failed = unsolved | given_up | ~np.isfinite(size)
        if worst_condition is not None:
            failed |= condition > _HOPELESS_CONDITION
        return np.where(failed, np.nan, equation.transforms.from_modes(modes)), modes

    def _at(self, u: Floats) -> _Point:
        return _Point(u, *self._equation.f.with_slope(u))

    def _with_mass_of(self, b: Floats, u: Floats, modes: Floats) -> tuple[Floats, Floats]:
        """u and its modes, raised by the constant that gives a conserved mass its new value."""
        if self._equation.is_free.all():
            return u, modes
        raised = np.where(self._equation.is_free, modes, b)
        return u + total(raised - modes) / math.sqrt(self._count), raised

    def _typical_slope(self, slope: Floats, least: Floats, most: Floats) -> Floats:
        """The middle of the range of f′, within two limits.

        The lower keeps the preconditioner positive. The upper is near the mean, so that a few very
        steep points do not stiffen it for all the others.
        """
        softest = self._equation.least_stiffness
        middle = np.maximum((least + most) / 2, -softest / 2)
        return np.minimum(middle, np.abs(total(slope)) / self._count + softest)

    def _line_search(
        self, start: _Point, direction: Floats, gradient: Floats, searching: NDArray[np.bool_]
    ) -> tuple[Floats, _Point]:
        """A length along `direction` at which E is nearly flat, or NaN, and the point there.

        The first trial is Newton's. Later ones quadruple or quarter it until they bracket the
        minimum, and then bisect. Only E's slope is needed, so F is not.
        """
        along = self._equation.transforms.from_modes(direction)
        fall = -total(gradient * direction)
        linear_curvature = total(self._equation.stiffness * direction**2)
        curvature = linear_curvature + total(start.slope * along**2)
        length = np.where(searching, np.where(curvature > 0, fall / curvature, 1), 0)
        low, high = np.zeros_like(length), np.full_like(length, np.inf)
        for _ in range(_TRIALS):
            point = self._at(start.u + length * along)
            energy_slope = total(along * (point.f - start.f)) + length * linear_curvature - fall
            is_flat = np.abs(energy_slope) <= _FLAT * fall
            # Close to the solution, the change of f is all round-off.
            is_tiny = length * largest(np.abs(along)) <= 1e-12 * largest(np.abs(start.u))
            searching = searching & ~is_flat & ~(is_tiny & np.isfinite(energy_slope))
            if not searching.any():
                break
            is_short = energy_slope < 0
            low, high = np.where(is_short, length, low), np.where(is_short, high, length)
            between = np.where(low > 0, (low + high) / 2, high / 4)
            length = np.where(searching, np.where(high < np.inf, between, 4 * length), length)
        return np.where(searching, np.nan, length), point
