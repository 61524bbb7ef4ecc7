"""One step's equation, U + τBμ(U) = b, and what the sweeps of every equation share.

With L = −h²A and c = h²/κ, write w = LU + c·f(U), which is c·μ. The step is then

    ε²(U − b) + Lw = 0    for Cahn–Hilliard, with ε² = h⁴/(τMκ),
    ε²(U − b) +  w = 0    for Allen–Cahn, with ε² = h²/(τMκ).
"""

import math
from typing import Any, NamedTuple

from chfdm_cli.simd.elementary import exp
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import (
    absolute,
    call_coefficient,
    copysign,
    lane_bits,
    muladd,
    polynomial,
    where,
)


class System(NamedTuple):
    size: int
    c: float
    epsilon: float
    mirror: float  # see Boundary
    f_addresses: tuple[int, int]
    cubic: tuple[float, ...]  # the coefficients of c·f, if f is of degree 3 at most
    cutoff: float
    may_hold: bool  # an unknown at an end of the range of f
    has_barriers: bool
    b: Rows
    first: Rows  # f(U), then the first half of the eliminated right-hand side
    second: Rows  # f′(U), then the second half
    slope: Rows  # the f′ to factorise
    factors: Rows  # three rows an unknown
    border: Rows  # four rows an unknown, if the ends are joined


@kernel
def _cut_off(u: Rows, f: Rows, slope: Rows, size: int, radius: float) -> None:
    """Turn f into f·K_R, at little cost where no lane is outside. The others keep their bits."""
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
def evaluate_f(system: System, u: Rows, slope: Rows, wants_slope: int) -> None:
    """Into `system.first`."""
    addresses = system.f_addresses
    call_coefficient(addresses, u, u, u, 0.0, system.first, slope, system.size, wants_slope)
    if system.cutoff < math.inf:
        _cut_off(u, system.first, slope, system.size, system.cutoff)


@inlined
def fill_ghosts(system: System, u: Rows, wraps: bool) -> None:
    first, last = u[0], u[system.size - 1]
    u[-1] = last if wraps else system.mirror * first
    u[system.size] = first if wraps else system.mirror * last


def forces(cubic: bool) -> tuple[Any, Any]:
    """c·f and c·f′ at one unknown: computed in place if f is a `cubic`, and otherwise looked up."""

    @inlined
    def force(system: System, u: Rows, k: int) -> Lanes:
        return polynomial(u[k], system.cubic) if cubic else system.first[k] * system.c

    @inlined
    def stiffened(system: System, u: Rows, k: int, diagonal: float) -> Lanes:
        if not cubic:
            return muladd(system.slope[k], system.c, diagonal)
        _, linear, square, cube = system.cubic
        return polynomial(u[k], (diagonal + linear, 2 * square, 3 * cube))

    return force, stiffened


@inlined
def bend(u: Rows, k: int) -> Lanes:
    """LU at one unknown. Differences of neighbours lose no digits."""
    return (u[k] - u[k - 1]) - (u[k + 1] - u[k])
