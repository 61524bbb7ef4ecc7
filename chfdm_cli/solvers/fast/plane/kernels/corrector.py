"""Corrections to a step that has taken f at its start. Both kinds of scheme make the same one.

Let a₀ be U, a₁ the result of that step, and g the factor of f(U⁺) in the scheme, on each mode.

    exponential-2      U⁺ = a₁ + g·r₁,                 r₁ = f(a₁) − f(U) − S(a₁ − U),
    an implicit step   aₖ₊₁ = aₖ + g/(1 − gs)·rₖ,      rₖ = f(aₖ) − f(aₖ₋₁) − s(aₖ − aₖ₋₁).

S is the stabilisation. The second is the chord method: Newton's, with a constant s in place of f′.
Its rₖ is the *residual* of the step's equation at aₖ. (r₁ has no s, since a₁ was found without.)
In the notation of implicit/equation.py, g = −1/K. So if f′ lies within s ± d, a correction shrinks
the error by the *rate* d/(least K + s), and the error of aₖ is at most

    |rₖ| / ((least K + s)·(1 − rate)).

The middle of the range of f′ is therefore the best s.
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
) -> tuple[float, float]:
    """Write a strip of rₖ, and remember f(aₖ) − s·aₖ. Return the largest |rₖ| and |aₖ|."""
    last_slope = progress.slope if progress.corrections else parameters.corrector.stabilisation
    largest = peak = zero
    for index in range(strip.first_row, strip.stop_row):
        u, before = plane.u + index * plane.pitch, remembered + index * plane.pitch
        r = residuals + (index - strip.first_row) * plane.pitch
        call_coefficient(parameters.f, u, u, u, 0.0, r, r, plane.vectors, 0)
        for k in range(plane.vectors):
            f = r[k]
            r[k] = where(strip.is_inside[k] > 0, muladd(u[k], -last_slope, f) - before[k], 0.0)
            before[k] = muladd(u[k], -progress.slope, f)
            size = absolute(r[k])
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
