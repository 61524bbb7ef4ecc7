"""The sweeps of an Allen–Cahn step, whose Jacobian L + ε² + c·diag f′ is tridiagonal.

They mirror those of Cahn–Hilliard, with numbers in place of 2×2 blocks.
"""

from typing import Any

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, Mask, Rows, inlined, kernel
from chfdm_cli.simd.primitives import absolute, larger, muladd, where
from chfdm_cli.solvers.fast.line.kernels.system import System, bend, fill_ghosts, forces

_TINY = 1e-100


def sweeps(wraps: bool, iterates: bool, cubic: bool) -> tuple[Any, Any]:
    force, stiffened = forces(cubic)

    @inlined
    def predict(zero: Lanes, system: System, u: Rows, pivots: Floats, shift: float) -> None:
        """A Newton update costs hardly more than a prediction would, so there is none."""

    @kernel
    def correct(
        zero: Lanes, system: System, u: Rows, target: Rows, moving: Mask, factorise: bool
    ) -> tuple[Lanes, Lanes, Lanes]:
        first, factors, border, last = system.first, system.factors, system.border, system.size - 1
        inertia = system.epsilon**2
        fill_ghosts(system, u, wraps)
        inverse, tie = zero + system.mirror, zero + 1.0
        carried = drift = ring_inverse = ring = zero
        for k in range(system.size):
            if k == last and wraps:
                inverse, carried = ring_inverse, ring
            elif k == last:
                inverse = inverse + system.mirror
            w = force(system, u, k) + bend(u, k)
            residual = muladd(system.b[k] - u[k], inertia, -w) + carried
            if cubic or factorise:
                inverse = 1.0 / (stiffened(system, u, k, 2.0 + inertia) - inverse)
                factors[k] = inverse
                if wraps:
                    tie = tie + 1.0 if k == last - 1 else tie
                    border[k] = muladd(inverse, tie, _TINY)
                    ring_inverse, tie = muladd(tie, border[k], ring_inverse), border[k]
            else:
                if iterates:
                    drift = larger(absolute(system.second[k] - system.slope[k]), drift)
            first[k] = carried = factors[k] * residual
            if wraps:
                ring = muladd(border[k], residual, ring)
        ring = carried
        update = largest = magnitude = zero
        for k in range(last, -1, -1):
            own = muladd(border[k], ring, first[k]) if wraps and k < last else first[k]
            update = own if wraps and k == last - 1 else muladd(update, factors[k], own)
            target[k] = value = where(moving, target[k] + update, target[k])
            if iterates:
                largest = larger(absolute(update), largest)
                magnitude = larger(absolute(value), magnitude)
        return muladd(update, 0.0, largest), magnitude, drift

    return predict, correct
