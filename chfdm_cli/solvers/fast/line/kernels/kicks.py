"""The right-hand side of a step: b = base + kick, with σ taken at the start of the step.

`direction` moves each lane's normals by its `amount` of it, unless it is empty.
"""

from typing import Any

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, Rows, inlined
from chfdm_cli.simd.primitives import absolute, call_coefficient, larger, muladd
from chfdm_cli.solvers.fast.line.kernels.system import System, fill_ghosts


def kick(on_faces: bool, wraps: bool, keeps_old: bool) -> Any:
    @inlined
    def add_kick(
        zero: Lanes,
        system: System,
        u: Rows,
        base: Rows,
        old: Rows,
        sigma: tuple[tuple[int, int], Rows, float, float],
        noise: Rows,
        direction: Floats,
        amount: Lanes,
    ) -> Lanes:
        """Return the largest entry of b."""
        (addresses, x, t, scale), size, values = sigma, system.size, system.second
        sites, count, skipped = u, size, 0
        if on_faces:
            fill_ghosts(system, u, wraps)
            skipped = int(system.mirror)  # no flux passes a mirror
            sites, count = system.first, size + (not wraps) - 2 * skipped
            for face in range(count):
                sites[face] = 0.5 * (u[face + skipped - 1] + u[face + skipped])
        call_coefficient(addresses, sites, x, x, t, values, values, count, 0)
        below = above = beyond = largest = zero
        for k in range(-1 if on_faces else 0, size):
            site = k + 1 - skipped if on_faces else k
            above = beyond
            if not on_faces or 0 <= site < count:
                normal = (
                    muladd(amount, direction[site], noise[site]) if len(direction) else noise[site]
                )
                above = values[site] * scale * normal
            if k >= 0:
                if keeps_old:
                    old[k] = u[k]
                system.b[k] = b = base[k] + (above - below if on_faces else above)
                largest = larger(absolute(b), largest)
            elif wraps:
                beyond = above
            below = above
        return largest

    return add_kick
