"""Linear solves for a Cahn–Hilliard step, by block-tridiagonal LU of the mixed form.

In the notation of system.py, Newton's update δ solves (ε² + L(L + c·diag f′))δ = ε²(b − U) − Lw.
That pentadiagonal matrix has a condition number of order h⁻⁴, too large on fine grids. With a
second unknown v it becomes two equations of second order, for which that is h⁻²:

    (L + c·diag f′)δ − εv = 0,        εδ + Lv = ε(b − U) − Lw/ε.

For the pairs x[k] = (δ[k], v[k]), and with g[k] the pair of right-hand sides, row k is

    −x[k−1] + D[k]·x[k] − x[k+1] = g[k],        D[k] = [[2 + c·f′, −ε], [ε, 2]].

This is the system of allen_cahn.py with 2×2 blocks in place of numbers. Read that file first.

    forward     S[k] = D[k] − S[k−1]⁻¹,    y[k] = S[k]⁻¹(g[k] + y[k−1]),
    backward    x[k] = y[k] + S[k]⁻¹·x[k+1].

No S is singular while the step has a unique solution, so no pivoting is needed. If the line wraps,
the border is G[k] = S[k]⁻¹T[k]. The matrix is symmetric but for signs, so the last row needs no
border of its own. With T* for the transpose of T with its off-diagonal entries negated, it is

    (D[last] − Σ T[k]*·G[k])·x[last] = g[last] + Σ G[k]*·(g[k] + y[k−1]).

In the code:

    p, q, r               S⁻¹ = [[p, q], [−q, r]]. Every S⁻¹ has this form.
    t11 … t22, g11 … g22  the entries of T and of G
    top, bottom           the pair that S⁻¹ is about to multiply, or to which its product is added
    upper, lower          the pair y[k] going forward, and x[k] going backward
    schur_…               the two sums of the last row
"""

from functools import cache
from typing import Any

from chfdm_cli.simd.lanes import Lanes, Mask, Rows, kernel
from chfdm_cli.simd.primitives import absolute, larger, muladd, polynomial, where
from chfdm_cli.solvers.fast.line.kernels.arguments import ImplicitConstants
from chfdm_cli.solvers.fast.line.kernels.system import (
    TINY,
    System,
    Update,
    fill_ghosts,
    pointwise_terms,
)


@cache
def newton_update(wraps: bool, cubic: bool, measures: bool) -> Any:
    """Unless it `measures`, its `Update` tells only whether δ is finite."""
    potential, diagonal = pointwise_terms(cubic)

    @kernel
    def add_update(
        zero: Lanes, system: System, u: Rows, target: Rows, moving: Mask, factorise: bool
    ) -> Update:
        """Add the update at u to the `moving` lanes of `target`.

        A cubic f always gets a new Jacobian. For any other, `system.f` must hold f(u), and the
        Jacobian is the last one, unless it is to `factorise` a new one from `system.slope`.
        """
        y_upper, y_lower = system.forward_upper, system.forward_lower
        pivots, border = system.inverse_pivots, system.border  # three and four rows an unknown
        epsilon, last = system.epsilon, system.size - 1

        # The residual ε(b − U) − Lw/ε, which waits in y's place until y is formed. It has a loop
        # of its own, or the elimination would run out of registers.
        residual = y_upper
        fill_ghosts(system, u, wraps)
        w, w_last = potential(system, u, 0), potential(system, u, last)
        w_before = w_last if wraps else system.mirror * w
        w_beyond = w if wraps else system.mirror * w_last
        rise = w - w_before
        for k in range(system.size):
            w_next = potential(system, u, k + 1) if k < last else w_beyond
            next_rise = w_next - w
            residual[k] = muladd(system.b[k] - u[k], epsilon, (next_rise - rise) * (1 / epsilon))
            w, rise = w_next, next_rise

        # Forward elimination.
        p = r = zero + system.mirror
        q = upper = lower = slope_change = zero
        g11 = g22 = zero + 1.0  # so that T[0] is the identity
        g12 = g21 = zero
        schur_p = schur_q = schur_r = schur_upper = schur_lower = zero
        for k in range(system.size):
            if k == last and wraps:
                p, q, r = schur_p, schur_q, schur_r
                upper, lower = schur_upper, schur_lower
            elif k == last:
                p, r = p + system.mirror, r + system.mirror
            top, bottom = upper, residual[k] + lower
            if cubic or factorise:
                s11, s21, s22 = diagonal(system, u, k, 2.0) - p, epsilon + q, 2.0 - r
                reciprocal = 1.0 / muladd(s11, s22, s21 * s21)
                p, q, r = s22 * reciprocal, s21 * reciprocal, s11 * reciprocal
                pivots[3 * k], pivots[3 * k + 1], pivots[3 * k + 2] = p, q, r
                if wraps:
                    t11, t12, t21, t22 = g11, g12, g21, g22
                    if k == last - 1:  # it is the last unknown's neighbour
                        t11, t22 = t11 + 1.0, t22 + 1.0
                    g11, g12 = muladd(p, t11, muladd(q, t21, TINY)), muladd(p, t12, q * t22)
                    g21, g22 = muladd(r, t21, -q * t11), muladd(r, t22, muladd(-q, t12, TINY))
                    schur_p = muladd(t11, g11, muladd(-t21, g21, schur_p))
                    schur_q = muladd(t11, g12, muladd(-t21, g22, schur_q))
                    schur_r = muladd(t22, g22, muladd(-t12, g12, schur_r))
                    border[4 * k], border[4 * k + 1] = g11, g12
                    border[4 * k + 2], border[4 * k + 3] = g21, g22
            else:
                p, q, r = pivots[3 * k], pivots[3 * k + 1], pivots[3 * k + 2]
                if measures:
                    change = absolute(system.new_slope[k] - system.slope[k])
                    slope_change = larger(change, slope_change)
                if wraps:
                    g11, g12 = border[4 * k], border[4 * k + 1]
                    g21, g22 = border[4 * k + 2], border[4 * k + 3]
            upper, lower = muladd(bottom, q, top * p), muladd(bottom, r, -top * q)
            y_upper[k], y_lower[k] = upper, lower
            if wraps:
                schur_upper = muladd(g11, top, muladd(-g21, bottom, schur_upper))
                schur_lower = muladd(g22, bottom, muladd(-g12, top, schur_lower))

        # Back substitution. `upper` is δ.
        last_upper, last_lower = upper, lower
        upper = lower = size = magnitude = zero
        for k in range(last, -1, -1):
            top, bottom = y_upper[k], y_lower[k]
            if wraps and k < last:
                g11, g12 = border[4 * k], border[4 * k + 1]
                g21, g22 = border[4 * k + 2], border[4 * k + 3]
                top = muladd(g11, last_upper, muladd(g12, last_lower, top))
                bottom = muladd(g22, last_lower, muladd(g21, last_upper, bottom))
                if k == last - 1:  # its border already holds its neighbour
                    upper = lower = zero
            p, q, r = pivots[3 * k], pivots[3 * k + 1], pivots[3 * k + 2]
            upper, lower = (
                muladd(upper, p, muladd(lower, q, top)),
                muladd(lower, r, muladd(-upper, q, bottom)),
            )
            target[k] = value = where(moving, target[k] + upper, target[k])
            if measures:
                size = larger(absolute(upper), size)
                magnitude = larger(absolute(value), magnitude)
        # The two sweeps carry anything that is not finite into δ[0], and 0·δ[0] is then NaN.
        return Update(muladd(upper, 0.0, size), magnitude, slope_change)

    return add_update


@cache
def predictor(wraps: bool, cubic: bool) -> Any:
    @kernel
    def predict(zero: Lanes, system: System, u: Rows, constants: ImplicitConstants) -> None:
        """One fixed-point iteration: replace u by the U that solves, with s = `constants.shift`,

            (L + s)U − εv = s·u − c·f(u),        εU + Lv = εb.

        The matrix is the same for all samples and steps, so it comes factorised, and this costs
        far less than a Newton update. Unless f is a cubic, s is 0 and `system.f` must hold f(u).
        """
        pivots, border, last = constants.inverse_pivots, constants.border, system.size - 1
        # A cubic reads u[k] only once, so y may take its place, which spares the cache a layer.
        y_upper = u if cubic else system.forward_upper
        y_lower = system.forward_lower
        constant, linear, square, cube = system.cubic
        shifted_cubic = (constant, linear - constants.shift, square, cube)

        upper = lower = schur_upper = schur_lower = zero
        for k in range(system.size):
            if wraps and k == last:
                upper, lower = schur_upper, schur_lower
            if cubic:
                top = upper - polynomial(u[k], shifted_cubic)
            else:
                top = muladd(system.f[k], -system.c, upper)
            bottom = muladd(system.b[k], system.epsilon, lower)
            p, q, r = pivots[k, 0], pivots[k, 1], pivots[k, 2]
            upper, lower = muladd(top, p, bottom * q), muladd(-top, q, bottom * r)
            y_upper[k], y_lower[k] = upper, lower
            if wraps:
                g11, g12, g21, g22 = border[k, 0], border[k, 1], border[k, 2], border[k, 3]
                schur_upper = muladd(top, g11, muladd(-bottom, g21, schur_upper))
                schur_lower = muladd(bottom, g22, muladd(-top, g12, schur_lower))

        u[last] = upper
        last_upper, last_lower = upper, lower
        if wraps:  # the border of the last but one row already holds its neighbour
            upper = lower = zero
        for k in range(last - 1, -1, -1):
            top, bottom = y_upper[k], y_lower[k]
            if wraps:
                g11, g12, g21, g22 = border[k, 0], border[k, 1], border[k, 2], border[k, 3]
                top = muladd(last_upper, g11, muladd(last_lower, g12, top))
                bottom = muladd(last_lower, g22, muladd(last_upper, g21, bottom))
            p, q, r = pivots[k, 0], pivots[k, 1], pivots[k, 2]
            upper, lower = (
                muladd(upper, p, muladd(lower, q, top)),
                muladd(lower, r, muladd(-upper, q, bottom)),
            )
            u[k] = upper

    return predict
