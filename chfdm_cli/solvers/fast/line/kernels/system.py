"""The equation of one step on a line, and the workspace that all the line's kernels share.

An implicit step solves U + τBμ(U) = b, with μ = f(U) − κAU. A is the discrete Laplacian, and B is
−MA for Cahn–Hilliard or M for Allen–Cahn. It is scaled so that the second difference, here called
L, has the stencil (−1, 2, −1):

    L = −h²A,    c = h²/κ,    w = c·μ = LU + c·f(U).

With the mobility M, the equation is then

    ε²(U − b) + Lw = 0    for Cahn–Hilliard, with ε² = h⁴/(τMκ),
    ε²(U − b) +  w = 0    for Allen–Cahn, with ε² = h²/(τMκ).

L takes the boundary condition from a *ghost* value beyond each end: the value at the other end
if the line `wraps`, and otherwise `mirror` times the last one (0 for Dirichlet, 1 for Neumann).
"""

import math
from functools import cache
from typing import Any, NamedTuple

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.elementary import exp
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel, spliced
from chfdm_cli.simd.primitives import (
    absolute,
    call_coefficient,
    copysign,
    lane_bits,
    muladd,
    polynomial,
    rows,
    where,
)
from chfdm_cli.simd.signatures import Addresses
from chfdm_cli.solvers.fast.line.kernels import arguments as layers
from chfdm_cli.solvers.fast.line.kernels.arguments import Cubic, Parameters

# Added to a periodic system's border, which decays along the line, so that it stops short of the
# subnormal numbers. They are slow.
TINY = 1e-100
# A cut-off multiplies f by K_R, which falls from 1 at |u| = R to 0 at R + 1. Closer than this to
# either end, it has that value to round-off.
_CUTOFF_MARGIN = 1e-3


class System(NamedTuple):
    """The equation for one block of samples. `Parameters` explains the numbers."""

    size: int  # how many unknowns
    mirror: float
    c: float
    epsilon: float
    cubic: Cubic
    cutoff: float
    sensitivity: float
    least_error: float
    may_hold: bool
    has_barriers: bool
    f_addresses: Addresses
    b: Rows
    f: Rows  # f at the latest iterate. An elimination overwrites it.
    new_slope: Rows  # f′ there, likewise
    slope: Rows  # the f′ of the Jacobian
    forward_upper: Rows  # the result y of forward elimination
    forward_lower: Rows  # its second component, for Cahn–Hilliard
    inverse_pivots: Rows  # the factorised Jacobian
    border: Rows  # and its last column, if the line wraps


class Search(NamedTuple):
    """The line start + length·direction, along which descent.py searches."""

    start: Rows
    f_at_start: Rows
    direction: Rows


class Scratch(NamedTuple):
    """The rest of one block's scratch space."""

    u: Rows
    old: Rows  # u at the start of the step
    sites: Rows  # the x at which σ is taken
    face_values: Rows  # u there, if the sites are faces
    sigma: Rows
    modes: Rows  # of u, for a step on the modes
    transform: Rows  # that step's space for its transforms
    search: Search


class Update(NamedTuple):
    """What a Newton update δ reports. Each is a maximum over the unknowns."""

    size: Lanes  # of |δ|, or NaN if δ is not finite
    magnitude: Lanes  # of |u + δ|
    slope_change: Lanes  # of |new_slope − slope|, if the Jacobian was an old one


@spliced
def lay_out(
    zero: Lanes, work: Floats, size: int, f: Addresses, parameters: Parameters
) -> tuple[System, Scratch]:
    """Name the layers of `work`."""
    first_row, layer = rows(work, zero) + 1, work.shape[1]
    system = System(
        size=size,
        mirror=parameters.mirror,
        c=parameters.c,
        epsilon=parameters.epsilon,
        cubic=parameters.cubic,
        cutoff=parameters.cutoff,
        sensitivity=parameters.sensitivity,
        least_error=parameters.least_error,
        may_hold=parameters.may_hold,
        has_barriers=parameters.has_barriers,
        f_addresses=f,
        b=first_row + layers.RIGHT_SIDE * layer,
        f=first_row + layers.F * layer,
        new_slope=first_row + layers.NEW_SLOPE * layer,
        slope=first_row + layers.SLOPE * layer,
        forward_upper=first_row + layers.FORWARD_UPPER * layer,
        forward_lower=first_row + layers.FORWARD_LOWER * layer,
        inverse_pivots=first_row + layers.INVERSE_PIVOTS * layer,
        border=first_row + layers.BORDER * layer,
    )
    scratch = Scratch(
        u=first_row + layers.U * layer,
        old=first_row + layers.OLD * layer,
        sites=first_row + layers.SITES * layer,
        face_values=first_row + layers.FACE_VALUES * layer,
        sigma=first_row + layers.SIGMA * layer,
        modes=first_row + layers.MODES * layer,
        transform=first_row + layers.TRANSFORM * layer,
        search=Search(
            start=first_row + layers.SEARCH_START * layer,
            f_at_start=first_row + layers.SEARCH_F * layer,
            direction=first_row + layers.SEARCH_DIRECTION * layer,
        ),
    )
    return system, scratch


@kernel
def _cut_off(u: Rows, f: Rows, slope: Rows, size: int, radius: float) -> None:
    """Turn f and f′ into f·K_R and its slope. Lanes with |u| ≤ R keep their bits.

    With s = |u| − R in (0, 1), K_R = 1/(1 + exp(1/(1 − s) − 1/s)), and its slope in s is
    −K_R(1 − K_R)(1/s² + 1/(1 − s)²).
    """
    for k in range(size):
        s = absolute(u[k]) - radius
        outside = s > _CUTOFF_MARGIN
        if lane_bits(outside):
            left, right = 1.0 / s, 1.0 / (1.0 - s)
            factor = 1.0 / (1.0 + exp(right - left))
            fall = copysign(factor * (1.0 - factor) * (left * left + right * right), u[k])
            nonzero = s < 1 - _CUTOFF_MARGIN
            cut_slope = where(nonzero, slope[k] * factor - f[k] * fall, 0.0)
            slope[k] = where(outside, cut_slope, slope[k])
            f[k] = where(outside, where(nonzero, f[k] * factor, 0.0), f[k])


@inlined
def evaluate_f(system: System, u: Rows) -> None:
    """Into `system.f`. It spoils `system.new_slope`."""
    # f reads no coordinate and no time, so u and 0 stand in for them. The last 0 asks for no f′.
    call_coefficient(system.f_addresses, u, u, u, 0.0, system.f, system.new_slope, system.size, 0)
    if system.cutoff < math.inf:
        _cut_off(u, system.f, system.new_slope, system.size, system.cutoff)


@inlined
def evaluate_f_and_slope(system: System, u: Rows, slope: Rows) -> None:
    """Into `system.f` and `slope`."""
    call_coefficient(system.f_addresses, u, u, u, 0.0, system.f, slope, system.size, 1)
    if system.cutoff < math.inf:
        _cut_off(u, system.f, slope, system.size, system.cutoff)


@inlined
def fill_ghosts(system: System, u: Rows, wraps: bool) -> None:
    first, last = u[0], u[system.size - 1]
    u[-1] = last if wraps else system.mirror * first
    u[system.size] = first if wraps else system.mirror * last


@cache
def pointwise_terms(cubic: bool) -> tuple[Any, Any]:
    """w and the Jacobian's diagonal at the unknown k.

    A `cubic` f is computed on the spot. Any other is read from `system.f` and `system.slope`.
    """

    @inlined
    def potential(system: System, u: Rows, k: int) -> Lanes:
        """w = c·f(U) + LU. Differences of neighbours lose no digits."""
        scaled_f = polynomial(u[k], system.cubic) if cubic else system.f[k] * system.c
        return scaled_f + ((u[k] - u[k - 1]) - (u[k + 1] - u[k]))

    @inlined
    def diagonal(system: System, u: Rows, k: int, constant: float) -> Lanes:
        """constant + c·f′(U)."""
        if not cubic:
            return muladd(system.slope[k], system.c, constant)
        _, linear, square, cube = system.cubic
        return polynomial(u[k], (constant + linear, 2 * square, 3 * cube))

    return potential, diagonal
