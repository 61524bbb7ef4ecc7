"""Corrections to a step that has taken f at its start. Both kinds of scheme make the same one.

Let a₀ be U, a₁ the result of that step, and g the factor of f(U⁺) in the scheme, on each mode.

    exponential-2      U⁺ = a₁ + g·r₁,                   r₁ = f(a₁) − f(U) − S(a₁ − U),
    an implicit step   aₖ₊₁ = aₖ + g/(1 − gs)·(w·rₖ),    r₁ = f(a₁) − f(U).

S is the stabilisation, and rₖ is the *residual* of the implicit step's equation at aₖ. In the
notation of implicit/equation.py, g = −1/K. Let f′ lie within s ± d, and p = 1/(least K + s).

With w = 1 this is the chord method: Newton's, with the constant s in place of f′. A correction then
shrinks the error by the *rate* pd, and however aₖ was found, its error is at most p|rₖ|/(1 − rate).
The middle of the range of f′ is therefore the best s.

The weight w = 1/(1 + q(f′ − s)), node by node, makes up for the rest of f′. It would be exact if
1/(K + s), which lies between 0 and p, were q on every mode. With q = p/2 it about halves the rate:

    rₖ₊₁ = f(aₖ₊₁) − f(aₖ) − s(aₖ₊₁ − aₖ) + (1 − w)·rₖ ≈ (f′ − s)·(q − 1/(K + s))·w·rₖ.
"""

import math

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, Rows, inlined
from chfdm_cli.simd.primitives import (
    absolute,
    call_coefficient,
    larger,
    largest_lane,
    muladd,
    where,
)
from chfdm_cli.solvers.fast.plane.kernels.arguments import Corrector, Parameters, Progress
from chfdm_cli.solvers.fast.plane.kernels.rows import Plane, Strip
from chfdm_cli.solvers.kernels.constants import TOLERANCE

# At a worse rate, conjugate gradients in NumPy are about as quick. It is empirical.
_SLOWEST_RATE = 0.7
# q/p. A half is best in the worst case, but this takes fewer corrections. It is empirical.
_Q_OVER_P = 0.6


@inlined
def remember_f(
    zero: Lanes, plane: Plane, strip: Strip, parameters: Parameters, remembered: Rows, slopes: Rows
) -> tuple[float, float]:
    """Set `remembered` to f(U) − SU. If the step is implicit, return the largest −f′ and f′."""
    wants_slopes = int(parameters.corrector.is_implicit)
    falls = rises = zero - math.inf
    for index in range(strip.first_row, strip.stop_row):
        u, f = plane.u + index * plane.pitch, remembered + index * plane.pitch
        call_coefficient(parameters.f, u, u, u, 0.0, f, slopes, plane.vectors, wants_slopes)
        for k in range(plane.vectors):
            if wants_slopes:
                falls = larger(where(strip.is_inside[k] > 0, -slopes[k], -math.inf), falls)
                rises = larger(where(strip.is_inside[k] > 0, slopes[k], -math.inf), rises)
            else:
                f[k] = muladd(u[k], -parameters.corrector.stabilisation, f[k])
    return largest_lane(falls), largest_lane(rises)


@inlined
def form_residual(
    zero: Lanes,
    plane: Plane,
    strip: Strip,
    parameters: Parameters,
    progress: Progress,
    remembered: Rows,
    residuals: Rows,
    slopes: Rows,
) -> tuple[float, float]:
    """Write a strip of w·rₖ, and remember f(aₖ) − s·aₖ − (1 − w)·rₖ. Return max|rₖ| and max|aₖ|."""
    corrector, slope = parameters.corrector, progress.slope
    last_slope = slope if progress.corrections else corrector.stabilisation
    wants_slopes = int(corrector.is_implicit)
    over_q = (corrector.least_stiffness + slope) / _Q_OVER_P
    largest = peak = zero
    for index in range(strip.first_row, strip.stop_row):
        u, before = plane.u + index * plane.pitch, remembered + index * plane.pitch
        r = residuals + (index - strip.first_row) * plane.pitch
        call_coefficient(parameters.f, u, u, u, 0.0, r, slopes, plane.vectors, wants_slopes)
        for k in range(plane.vectors):
            f, is_inside = r[k], strip.is_inside[k] > 0
            weighted = residual = where(is_inside, muladd(u[k], -last_slope, f) - before[k], 0.0)
            if wants_slopes:
                weighted = where(is_inside, residual * over_q / (slopes[k] + (over_q - slope)), 0.0)
            r[k], before[k] = weighted, muladd(u[k], -slope, f) - (residual - weighted)
            size = absolute(residual)
            largest = larger(where(size < math.inf, size, math.inf), largest)  # NaN counts too
            peak = larger(absolute(u[k]), peak)
    return largest_lane(largest), largest_lane(peak)


@inlined
def correction(g: Lanes, residual: Lanes, corrector: Corrector, slope: float) -> Lanes:
    """Of one mode."""
    if corrector.is_implicit:
        return g * residual / muladd(g, -slope, 1.0)
    return g * residual


@inlined
def choose_slope(progress: Progress, corrector: Corrector, maxima: Floats) -> bool:
    """From what `remember_f` found on each strip. Return whether the iteration should converge."""
    fall, rise = _over_strips(maxima)
    progress.slope, progress.last_residual = (rise - fall) / 2, math.inf
    progress.rate = (rise + fall) / 2 / (corrector.least_stiffness + progress.slope)
    return bool(corrector.least_stiffness > fall and progress.rate < _SLOWEST_RATE)


@inlined
def judge_residual(progress: Progress, corrector: Corrector, maxima: Floats) -> tuple[bool, bool]:
    """From what `form_residual` found: whether it is converging, and whether it has converged.

    f′ was measured only at U, so the rate at which the residuals do fall counts too.
    """
    residual, peak = _over_strips(maxima)
    rate = max(progress.rate, residual / progress.last_residual)
    progress.last_residual = residual
    is_converging = rate < _SLOWEST_RATE and residual < math.inf
    error = residual / ((corrector.least_stiffness + progress.slope) * (1 - rate))
    return is_converging, is_converging and error <= TOLERANCE * peak + corrector.least_error


@inlined
def _over_strips(maxima: Floats) -> tuple[float, float]:
    first = second = -math.inf
    for strip in range(len(maxima)):
        first, second = max(first, maxima[strip, 0]), max(second, maxima[strip, 1])
    return first, second
