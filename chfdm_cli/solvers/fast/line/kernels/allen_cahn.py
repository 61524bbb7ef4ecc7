"""One Newton update δ for an Allen–Cahn step, by tridiagonal elimination (the Thomas algorithm).

In the notation of system.py, (L + ε² + c·diag f′)δ = g, with the residual g = ε²(b − U) − w.
Row k is −δ[k−1] + D[k]·δ[k] − δ[k+1] = g[k], with D = 2 + ε² + c·f′. So

    forward     S[k] = D[k] − 1/S[k−1],    y[k] = (g[k] + y[k−1])/S[k],
    backward    δ[k] = y[k] + δ[k+1]/S[k].

A mirror at an end takes `mirror` from D there.

If the line wraps, the matrix has corners, which are handled by *bordering*. The last unknown is
set aside, and elimination fills in its column: row k gains the term −T[k]·δ[last], where T[0] = 1,
T[k] = G[k−1] after that, and G[k] = T[k]/S[k] is the *border*. The last but one row adds 1 to its
T, since its neighbour is the last unknown. The last row is then a Schur complement,

    (D[last] − Σ T[k]·G[k])·δ[last] = g[last] + Σ G[k]·(g[k] + y[k−1]),

and the backward sweep adds G[k]·δ[last] to each δ[k].
"""

from functools import cache
from typing import Any

from chfdm_cli.simd.lanes import Lanes, Mask, Rows, kernel
from chfdm_cli.simd.primitives import absolute, larger, muladd, where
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
        forward, inverse_pivots, border = system.forward_upper, system.inverse_pivots, system.border
        epsilon_squared, last = system.epsilon**2, system.size - 1
        fill_ghosts(system, u, wraps)

        inverse = zero + system.mirror  # 1/S
        coupling = zero + 1.0  # T
        y = slope_change = zero
        schur_pivot = schur_side = zero  # the two sums of the last row
        for k in range(system.size):
            if k == last and wraps:
                inverse, y = schur_pivot, schur_side
            elif k == last:
                inverse = inverse + system.mirror
            side = muladd(system.b[k] - u[k], epsilon_squared, -potential(system, u, k)) + y
            if cubic or factorise:
                inverse = 1.0 / (diagonal(system, u, k, 2.0 + epsilon_squared) - inverse)
                inverse_pivots[k] = inverse
                if wraps:
                    if k == last - 1:
                        coupling = coupling + 1.0
                    border[k] = muladd(inverse, coupling, TINY)
                    schur_pivot = muladd(coupling, border[k], schur_pivot)
                    coupling = border[k]
            elif measures:
                change = absolute(system.new_slope[k] - system.slope[k])
                slope_change = larger(change, slope_change)
            forward[k] = y = inverse_pivots[k] * side
            if wraps:
                schur_side = muladd(border[k], side, schur_side)

        last_delta = y
        delta = size = magnitude = zero
        for k in range(last, -1, -1):
            y = forward[k]
            if wraps and k < last:
                y = muladd(border[k], last_delta, y)
            # The border of the last but one row already holds its neighbour.
            delta = y if wraps and k == last - 1 else muladd(delta, inverse_pivots[k], y)
            target[k] = value = where(moving, target[k] + delta, target[k])
            if measures:
                size = larger(absolute(delta), size)
                magnitude = larger(absolute(value), magnitude)
        # The two sweeps carry anything that is not finite into δ[0], and 0·δ[0] is then NaN.
        return Update(muladd(delta, 0.0, size), magnitude, slope_change)

    return add_update
