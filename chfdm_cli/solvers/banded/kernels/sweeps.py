"""The banded solves of one implicit step, U + τA²U − τA f(U) = b.

With L = −h²A and ε = h²/√τ, a pentadiagonal system (I + τA² − τA diag f′) δ = r is the pair

    (L + h² diag f′) δ − ε v = 0,        ε δ + L v = ε r,

which is tridiagonal in 2×2 blocks. Its condition number grows like h⁻², not h⁻⁴, so fine grids
stay accurate. Every pivot block has the form [[p, −q], [q, r]], and none is singular while the
step has a unique solution, so elimination needs no pivoting.
"""

import math
from typing import NamedTuple

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.elementary import exp
from chfdm_cli.simd.lanes import Lanes, Mask, Rows, inlined, kernel
from chfdm_cli.simd.primitives import (
    absolute,
    call_coefficient,
    copysign,
    lane_bits,
    larger,
    muladd,
    where,
)


class System(NamedTuple):
    """One step's equation and its scratch space. Row 0 is the first interior node."""

    size: int
    h_squared: float
    epsilon: float
    f_address: int
    cutoff: float
    b: Rows
    first: Rows  # f(U), then the first half of the eliminated right-hand side
    second: Rows  # f′(U), then the second half
    slope: Rows  # the f′ that was factorised
    p: Rows  # p, q and r hold the inverse of each pivot block, [[p, q], [−q, r]]
    q: Rows
    r: Rows


@kernel
def _cut_off(u: Rows, f: Rows, slope: Rows, size: int, radius: float) -> None:
    """Turn f into f·K_R. Lanes within R keep their exact bits."""
    for k in range(size):
        beyond = absolute(u[k]) - radius
        outside = beyond > 1e-3  # closer to either end, K_R is 0 or 1 to round-off
        if lane_bits(outside):
            left, right = 1.0 / beyond, 1.0 / (1.0 - beyond)
            factor = 1.0 / (1.0 + exp(right - left))
            fall = copysign(factor * (1.0 - factor) * (left * left + right * right), u[k])
            alive = beyond < 1 - 1e-3
            slope[k] = where(outside, where(alive, slope[k] * factor - f[k] * fall, 0.0), slope[k])
            f[k] = where(outside, where(alive, f[k] * factor, 0.0), f[k])


@inlined
def _evaluate_f(system: System, u: Rows, slope: Rows, wants_slope: bool) -> None:
    call_coefficient(system.f_address, u, system.first, slope, system.size, wants_slope)
    if system.cutoff < math.inf:
        _cut_off(u, system.first, slope, system.size, system.cutoff)


@kernel
def predict(zero: Lanes, system: System, u: Rows, pivots: Floats) -> None:
    """Replace u by the solution with f frozen at u. Its `pivots` (p = r, q) are the same always."""
    first, second = system.first, system.second
    _evaluate_f(system, u, second, False)
    upper = lower = zero
    for k in range(system.size):
        p, q = pivots[k, 0], pivots[k, 1]
        top, bottom = (
            muladd(first[k], -system.h_squared, upper),
            muladd(system.b[k], system.epsilon, lower),
        )
        upper, lower = muladd(top, p, bottom * q), muladd(bottom, p, top * -q)
        first[k], second[k] = upper, lower
    upper = lower = zero
    for k in range(system.size - 1, -1, -1):
        p, q = pivots[k, 0], pivots[k, 1]
        upper, lower = (
            muladd(upper, p, muladd(lower, q, first[k])),
            muladd(lower, p, muladd(upper, -q, second[k])),
        )
        u[k] = upper


@kernel
def correct(
    zero: Lanes, system: System, u: Rows, moving: Mask, factorise: bool, least_slope: float
) -> tuple[Lanes, Lanes]:
    """Make a Newton update of the `moving` lanes, with a new Jacobian or the last one.

    A new Jacobian takes f′ as no less than `least_slope`.

    Return the update's largest entry (NaN if any is not finite), and the largest change of f′
    since the Jacobian was factorised. The row after the last of u must be zero.
    """
    size, h_squared, epsilon = system.size, system.h_squared, system.epsilon
    first, second = system.first, system.second
    _evaluate_f(system, u, system.slope if factorise else second, True)
    p = q = r = upper = lower = drift = zero
    # The residual is formed from differences of neighbours, which lose no digits.
    rise = u[1] - u[0]
    potential = muladd(first[0], h_squared, u[0] - rise)  # LU + h²f(U)
    potential_rise = potential
    for k in range(size):
        following = zero
        if k + 1 < size:
            next_rise = u[k + 2] - u[k + 1]
            following = muladd(first[k + 1], h_squared, rise - next_rise)
            rise = next_rise
        next_potential_rise = following - potential
        bottom = muladd(
            system.b[k] - u[k], epsilon, (next_potential_rise - potential_rise) * (1 / epsilon)
        )
        potential, potential_rise = following, next_potential_rise
        if factorise:
            p, q, r = (
                muladd(larger(least_slope, system.slope[k]), h_squared, 2.0) - p,
                epsilon + q,
                2.0 - r,
            )
            inverse = 1.0 / muladd(p, r, q * q)
            p, q, r = r * inverse, q * inverse, p * inverse
            system.p[k], system.q[k], system.r[k] = p, q, r
        else:
            p, q, r = system.p[k], system.q[k], system.r[k]
            drift = larger(absolute(second[k] - system.slope[k]), drift)
        bottom = bottom + lower
        upper, lower = muladd(bottom, q, upper * p), muladd(bottom, r, -upper * q)
        first[k], second[k] = upper, lower
    upper = lower = largest = zero
    for k in range(size - 1, -1, -1):
        p, q, r = system.p[k], system.q[k], system.r[k]
        upper, lower = (
            muladd(upper, p, muladd(lower, q, first[k])),
            muladd(lower, r, muladd(-upper, q, second[k])),
        )
        u[k] = where(moving, u[k] + upper, u[k])
        largest = larger(absolute(upper), largest)
    # The two sweeps carry anything non-finite into the last entry.
    return muladd(upper, 0.0, largest), drift
