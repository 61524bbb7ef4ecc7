"""The sweeps of a Cahn–Hilliard step. Its pentadiagonal Jacobian is solved as the pair

    (L + c·diag f′) δ − ε v = 0,        ε δ + L v = ε r,

which is tridiagonal in 2×2 blocks. Its condition number grows like h⁻², not h⁻⁴, so fine grids
stay accurate. Every pivot block has the form [[p, −q], [q, r]], and none is singular while the
step has a unique solution, so elimination needs no pivoting.

Where the ends are joined, every unknown also keeps a block that ties it to the last one: the
border. The system is symmetric but for signs, so those blocks serve the last row too.
"""

from typing import Any

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, Mask, Rows, kernel
from chfdm_cli.simd.primitives import absolute, larger, muladd, polynomial, where
from chfdm_cli.solvers.fast.line.kernels.system import System, bend, fill_ghosts, forces

_TINY = 1e-100  # stops the border's decay short of the subnormal numbers, which are slow


def sweeps(wraps: bool, iterates: bool, cubic: bool) -> tuple[Any, Any]:
    """Unless it `iterates`, nothing is measured but whether the update is finite.

    For a `cubic`, f is not looked up, and every update has a new Jacobian.
    """
    force, stiffened = forces(cubic)

    @kernel
    def predict(zero: Lanes, system: System, u: Rows, pivots: Floats, shift: float) -> None:
        """Replace u by the solution with c·f − shift·u frozen. Only a cubic has a shift.

        Its matrix never changes. `pivots` holds each unknown's p, q and r, then its border.
        """
        first, second, last = u if cubic else system.first, system.second, system.size - 1
        constant, linear, square, cube = system.cubic
        upper = lower = ring_upper = ring_lower = zero
        for k in range(system.size):
            if wraps and k == last:
                upper, lower = ring_upper, ring_lower
            if cubic:
                top = upper - polynomial(u[k], (constant, linear - shift, square, cube))
            else:
                top = muladd(first[k], -system.c, upper)
            bottom = muladd(system.b[k], system.epsilon, lower)
            p, q, r = pivots[k, 0], pivots[k, 1], pivots[k, 2]
            upper, lower = muladd(top, p, bottom * q), muladd(-top, q, bottom * r)
            first[k], second[k] = upper, lower
            if wraps:
                a, b, c, d = pivots[k, 3], pivots[k, 4], pivots[k, 5], pivots[k, 6]
                ring_upper = muladd(top, a, muladd(-bottom, c, ring_upper))
                ring_lower = muladd(bottom, d, muladd(-top, b, ring_lower))
        u[last], ring_upper, ring_lower = upper, upper, lower
        if wraps:
            upper = lower = zero
        for k in range(last - 1, -1, -1):
            top, bottom = first[k], second[k]
            if wraps:
                a, b, c, d = pivots[k, 3], pivots[k, 4], pivots[k, 5], pivots[k, 6]
                top = muladd(ring_upper, a, muladd(ring_lower, b, top))
                bottom = muladd(ring_lower, d, muladd(ring_upper, c, bottom))
            p, q, r = pivots[k, 0], pivots[k, 1], pivots[k, 2]
            upper, lower = (
                muladd(upper, p, muladd(lower, q, top)),
                muladd(lower, r, muladd(-upper, q, bottom)),
            )
            u[k] = upper

    @kernel
    def correct(
        zero: Lanes, system: System, u: Rows, target: Rows, moving: Mask, factorise: bool
    ) -> tuple[Lanes, Lanes, Lanes]:
        """Add the Newton update at u to the `moving` lanes of `target`.

        `system.first` must hold f(u). A new Jacobian comes from `system.slope`.

        Return the largest entry of the update (NaN if any is not finite), that of the target,
        and the largest gap between `system.second` and the factorised f′.
        """
        first, second, factors, border = system.first, system.second, system.factors, system.border
        epsilon, last = system.epsilon, system.size - 1
        fill_ghosts(system, u, wraps)
        w, w_last = force(system, u, 0) + bend(u, 0), force(system, u, last) + bend(u, last)
        w_beyond = w if wraps else system.mirror * w_last
        rise = w - (w_last if wraps else system.mirror * w)
        for k in range(system.size):  # apart from the elimination, or registers would run out
            following = force(system, u, k + 1) + bend(u, k + 1) if k < last else w_beyond
            next_rise = following - w
            first[k] = muladd(system.b[k] - u[k], epsilon, (next_rise - rise) * (1 / epsilon))
            w, rise = following, next_rise
        p = r = zero + system.mirror  # the inverse of each pivot block is [[p, q], [−q, r]]
        q = upper = lower = drift = zero
        a = d = zero + 1.0  # the border block is [[a, b], [c, d]]
        b = c = ring_p = ring_q = ring_r = ring_upper = ring_lower = zero
        for k in range(system.size):
            if k == last and wraps:
                p, q, r, upper, lower = ring_p, ring_q, ring_r, ring_upper, ring_lower
            elif k == last:
                p, r = p + system.mirror, r + system.mirror
            top, bottom = upper, first[k] + lower
            if cubic or factorise:
                p, q, r = stiffened(system, u, k, 2.0) - p, epsilon + q, 2.0 - r
                inverse = 1.0 / muladd(p, r, q * q)
                p, q, r = r * inverse, q * inverse, p * inverse
                factors[3 * k], factors[3 * k + 1], factors[3 * k + 2] = p, q, r
                if wraps:
                    if k == last - 1:  # it is the last unknown's neighbour
                        a, d = a + 1.0, d + 1.0
                    left, right = muladd(p, a, muladd(q, c, _TINY)), muladd(p, b, q * d)
                    under, corner = muladd(r, c, -q * a), muladd(r, d, muladd(-q, b, _TINY))
                    ring_p = muladd(a, left, muladd(-c, under, ring_p))
                    ring_q = muladd(a, right, muladd(-c, corner, ring_q))
                    ring_r = muladd(d, corner, muladd(-b, right, ring_r))
                    a, b, c, d = left, right, under, corner
                    border[4 * k], border[4 * k + 1] = a, b
                    border[4 * k + 2], border[4 * k + 3] = c, d
            else:
                p, q, r = factors[3 * k], factors[3 * k + 1], factors[3 * k + 2]
                if iterates:
                    drift = larger(absolute(second[k] - system.slope[k]), drift)
                if wraps:
                    a, b = border[4 * k], border[4 * k + 1]
                    c, d = border[4 * k + 2], border[4 * k + 3]
            upper, lower = muladd(bottom, q, top * p), muladd(bottom, r, -top * q)
            first[k], second[k] = upper, lower
            if wraps:
                ring_upper = muladd(a, top, muladd(-c, bottom, ring_upper))
                ring_lower = muladd(d, bottom, muladd(-b, top, ring_lower))
        ring_upper, ring_lower = upper, lower
        upper = lower = largest = magnitude = zero
        for k in range(last, -1, -1):
            top, bottom = first[k], second[k]
            if wraps and k < last:
                top = muladd(border[4 * k], ring_upper, muladd(border[4 * k + 1], ring_lower, top))
                bottom = muladd(border[4 * k + 2], ring_upper, bottom)
                bottom = muladd(border[4 * k + 3], ring_lower, bottom)
                if k == last - 1:
                    upper = lower = zero
            p, q, r = factors[3 * k], factors[3 * k + 1], factors[3 * k + 2]
            upper, lower = (
                muladd(upper, p, muladd(lower, q, top)),
                muladd(lower, r, muladd(-upper, q, bottom)),
            )
            target[k] = value = where(moving, target[k] + upper, target[k])
            if iterates:
                largest = larger(absolute(upper), largest)
                magnitude = larger(absolute(value), magnitude)
        # The two sweeps carry anything non-finite into the last entry.
        return muladd(upper, 0.0, largest), magnitude, drift

    return predict, correct
