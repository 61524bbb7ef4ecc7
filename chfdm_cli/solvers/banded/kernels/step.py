"""Steps of the schemes whose systems are banded. `solvers/plain_twin.py` is their readable twin.

Backward Euler solves U + τBμ(U) = b, with b = Uⁱ + kick. Crank–Nicolson solves the same with τ/2,
and its Uⁱ − (τ/2)Bμ(Uⁱ) is 2Uⁱ minus the last b. The semi-implicit step is a single update from
Uⁱ, with the stabilisation in place of f′.

Every lane follows the same schedule and is frozen once it has converged, so a sample's bits do
not depend on its neighbours.
"""

import math
from typing import Any

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, Mask, Rows, inlined, kernel
from chfdm_cli.simd.primitives import lane_bits, larger, muladd, rows, where
from chfdm_cli.solvers.banded.kernels import allen_cahn, cahn_hilliard
from chfdm_cli.solvers.banded.kernels.descent import descent
from chfdm_cli.solvers.banded.kernels.kicks import kick
from chfdm_cli.solvers.banded.kernels.system import System, evaluate_f
from chfdm_cli.solvers.kernels.constants import OLD, PLACE, RIGHT_SIDE, TOLERANCE, U
from chfdm_cli.solvers.kernels.sheet import slab

_PREDICTIONS = 2
_QUICK_UPDATES, _UPDATES_PER_JACOBIAN = 12, 3
_ROUND_OFF = 4e-16


@inlined
def _copy(source: Rows, source_stride: int, target: Rows, target_stride: int, size: int) -> None:
    for k in range(size):
        target[k * target_stride] = source[k * source_stride]


def advance(conserved: bool, wraps: bool, on_faces: bool, implicit: bool) -> Any:
    """The kernel for one kind of problem. The compiler drops the branches of the others."""
    predict, correct = (cahn_hilliard if conserved else allen_cahn).sweeps(wraps)
    descend, add_kick = descent(correct, conserved, wraps), kick(on_faces, wraps)
    predictions = _PREDICTIONS * conserved

    @inlined
    def quick_newton(zero: Lanes, system: System, u: Rows, gain: float, floor: Lanes) -> Mask:
        """Undamped Newton, reusing its Jacobian. Return the lanes that have not converged."""
        unsolved = zero == zero
        previous = zero
        for update in range(_QUICK_UPDATES):
            factorise = update % _UPDATES_PER_JACOBIAN == 0
            evaluate_f(system, u, system.slope if factorise else system.second, 1)
            size, magnitude, drift = correct(zero, system, u, u, unsolved, factorise)
            # A short update proves nothing until f′ is seen to be steady over it. Then the error
            # shrinks by about `gain` times the change of f′. The observed ratio of updates covers
            # a Jacobian that is nearly singular.
            if not factorise:
                rate = larger(where(size < previous, 4.0 * size / previous, 4.0), gain * drift)
                unsolved = unsolved & ~(size * rate <= muladd(magnitude, TOLERANCE, floor))
            if not lane_bits(unsolved & (size < math.inf)):
                break
            previous = size
        return unsolved

    @kernel
    def take_steps(
        zero: Lanes,
        state: Floats,
        last_b: Floats,
        work: Floats,
        pivots: Floats,
        normals: Floats,
        direction: Floats,
        amounts: Floats,
        history: Floats,
        addresses: tuple[tuple[int, int], tuple[int, int]],
        places: tuple[int, int, int],
        parameters: tuple[float, ...],
    ) -> tuple[int, int, int, int]:
        """Advance `state` (own point, sample) by each step of `normals`, which is Δβ/√τ.

        If `state` has more blocks than `normals`, they use its blocks in rotation. `last_b` is
        empty but for Crank–Nicolson. If `history` (step, own point, sample) is not empty it
        receives each new state. `work` is one block's scratch space.

        Return the step, the block and a bit for each lane of a failure, and whether any lane was
        held at an end of the range of f.
        """
        c, epsilon, mirror, cutoff, tau, noise_scale, gain, least_error, slope, may_hold = (
            parameters
        )
        (first_step, first_cell, walls), (steps, noise_blocks, _, width) = places, normals.shape
        size, layer, blocks = len(state) - 2 * walls, work.shape[1], state.shape[1] // width
        start = rows(work, zero) + 1
        u, old, x = start + U * layer, start + OLD * layer, start + PLACE * layer
        b, free = start + RIGHT_SIDE * layer, x + layer
        system = System(
            *(size, c, epsilon, mirror, addresses[0], cutoff, may_hold > 0),
            *(b, free, free + layer, free + 2 * layer, free + 3 * layer, free + 6 * layer),
        )
        scratch = free + 10 * layer, free + 11 * layer, free + 12 * layer
        everyone, held = zero == zero, 0
        if not implicit:
            for k in range(size):
                system.slope[k] = zero + slope
        for block in range(blocks):
            unknowns = walls * blocks + block  # where this block's first one lies in a state
            _copy(rows(state, zero) + unknowns, blocks, u, 1, size)
            _copy(rows(last_b, zero) + block, blocks, b, 1, len(last_b))
            amount = rows(amounts, zero)[block] if len(amounts) else zero
            for step in range(steps):
                for k in range(len(last_b)):
                    b[k] = muladd(u[k], 2.0, -b[k])
                sigma = addresses[1], x, (first_step + step) * tau, noise_scale
                noise = slab(zero, normals, step, block % noise_blocks) + first_cell
                base = b if len(last_b) else u
                reach = add_kick(zero, system, u, base, old, sigma, noise, direction[step], amount)
                if implicit:
                    for _ in range(predictions):
                        evaluate_f(system, u, system.second, 0)
                        predict(zero, system, u, pivots)
                    floor = muladd(reach, _ROUND_OFF, least_error)
                    failed = quick_newton(zero, system, u, gain, floor)
                    if lane_bits(failed):
                        failed, at_end = descend(zero, system, u, old, scratch, failed, floor)
                        held |= lane_bits(at_end)
                else:
                    evaluate_f(system, u, system.second, 0)
                    update = correct(zero, system, u, u, everyone, block + step == 0)[0]
                    failed = ~(update < math.inf)
                if lane_bits(failed):
                    return step, block, lane_bits(failed), held
                if len(history):
                    _copy(u, 1, rows(history[step], zero) + unknowns, blocks, size)
            _copy(u, 1, rows(state, zero) + unknowns, blocks, size)
            _copy(b, 1, rows(last_b, zero) + block, blocks, len(last_b))
        return 0, 0, 0, held

    return take_steps
