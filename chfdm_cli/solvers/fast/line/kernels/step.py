"""Steps on a line. `solvers/plain_twin.py` is their readable twin.

Backward Euler solves U + τBμ(U) = b, with b = Uⁱ + kick. Crank–Nicolson solves the same with τ/2,
and its Uⁱ − (τ/2)Bμ(Uⁱ) is 2Uⁱ minus the last b. The semi-implicit step is a single update from
Uⁱ, with the stabilisation in place of f′. An explicit step that is not banded multiplies the modes.

Every lane follows the same schedule and is frozen once it has converged, so a sample's bits do
not depend on its neighbours.
"""

import math
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import lane_bits, muladd, rows, where
from chfdm_cli.solvers.fast.line.kernels import allen_cahn, cahn_hilliard
from chfdm_cli.solvers.fast.line.kernels.descent import descent
from chfdm_cli.solvers.fast.line.kernels.kicks import kick
from chfdm_cli.solvers.fast.line.kernels.newton import chord_newton, cubic_newton
from chfdm_cli.solvers.fast.line.kernels.system import System, evaluate_f
from chfdm_cli.solvers.kernels.constants import OLD, PLACE, RIGHT_SIDE, U
from chfdm_cli.solvers.kernels.sheet import slab
from chfdm_cli.solvers.transforms.kernels.fourier import Tables, through

_ROUND_OFF = 4e-16


@inlined
def _copy(source: Rows, source_stride: int, target: Rows, target_stride: int, size: int) -> None:
    for k in range(size):
        target[k * target_stride] = source[k * source_stride]


def advance(
    conserved: bool,
    wraps: bool,
    on_faces: bool,
    implicit: bool,
    on_modes: bool,
    cubic: bool,
    thorough: bool,
) -> Any:
    """The kernel for one kind of problem. The compiler drops the branches of the others.

    For a `cubic` f, an implicit step first tries a shortcut. Unless the kernel is `thorough` it
    has nothing else, which saves most of the compiling.
    """
    sweeps = (cahn_hilliard if conserved else allen_cahn).sweeps
    predict, correct = sweeps(wraps, implicit, False)
    shortcut, newton = cubic_newton(*sweeps(wraps, True, True)), chord_newton(correct)
    descend, add_kick = descent(correct, conserved, wraps), kick(on_faces, wraps, thorough)

    @inlined
    def multiply_modes(
        zero: Lanes,
        system: System,
        u: Rows,
        modes: Rows,
        factors: Floats,
        tables: tuple[Tables, ...],
    ) -> Lanes:
        """With f in `system.first` and the kick in `system.b`. Return NaN where u is not finite."""
        drift = through(zero, system.first, system.border, tables[1], np.int64(1))
        for k in range(system.size):
            modes[k] = muladd(modes[k], factors[k, 0], drift[k] * factors[k, 1])
        kick, probe = through(zero, system.b, system.border, tables[1], np.int64(1)), zero
        for k in range(system.size):
            modes[k] = muladd(kick[k], factors[k, 2], modes[k])
            probe = probe + 0.0 * modes[k]
        _copy(through(zero, modes, system.border, tables[0], np.int64(0)), 1, u, 1, system.size)
        return probe

    @kernel
    def take_steps(
        zero: Lanes,
        state: Floats,
        kept: Floats,
        work: Floats,
        pivots: Floats,
        normals: Floats,
        direction: Floats,
        amounts: Floats,
        history: Floats,
        addresses: tuple[tuple[int, int], tuple[int, int]],
        places: tuple[int, ...],
        parameters: tuple[float, ...],
        tables: tuple[Tables, ...],
    ) -> tuple[int, int, int, int]:
        """Advance `state` (node, sample) by each step of `normals`, which is Δβ/√τ.

        If `state` has more blocks than `normals`, they use its blocks in rotation. `kept` is
        Crank–Nicolson's last b, or the modes of u, or empty. On modes, `pivots` multiply them.
        If `history` (step, node, sample) is not empty it receives each new state. `work` is
        one block's scratch space. A block that fails leaves `state` and `kept` as they were.

        Return the step, the block and a bit for each lane of a failure, and whether any lane was
        held at an end of the range of f.
        """
        c, epsilon, mirror, cutoff, tau, noise_scale = parameters[:6]
        gain, least_error, slope, may_hold, predictions, shift, has_barriers = parameters[6:13]
        first_step, first_block, first_cell, walls = places
        steps, noise_blocks, _, width = normals.shape
        size, layer, blocks = len(state) - 2 * walls, work.shape[1], state.shape[1] // width
        start = rows(work, zero) + 1
        u, old, x = start + U * layer, start + OLD * layer, start + PLACE * layer
        b, free = start + RIGHT_SIDE * layer, x + layer
        system = System(
            *(size, c, epsilon, mirror, addresses[0], parameters[13:], cutoff, may_hold > 0),
            has_barriers > 0,
            *(b, free, free + layer, free + 2 * layer, free + 3 * layer, free + 6 * layer),
        )
        scratch = free + 10 * layer, free + 11 * layer, free + 12 * layer
        everyone, held = zero == zero, 0
        own = system.factors if on_modes else b  # where this block's part of `kept` goes
        for k in range(0 if implicit else size):
            system.slope[k] = zero if on_modes else zero + slope
        for block in range(first_block, blocks):
            unknowns = walls * blocks + block  # where this block's first one lies in a state
            _copy(rows(state, zero) + unknowns, blocks, u, 1, size)
            _copy(rows(kept, zero) + block, blocks, own, 1, len(kept))
            amount = rows(amounts, zero)[block] if len(amounts) else zero
            for step in range(steps):
                for k in range(len(kept) if implicit else 0):
                    b[k] = muladd(u[k], 2.0, -b[k])
                sigma = addresses[1], x, (first_step + step) * tau, noise_scale
                noise = slab(zero, normals, step, block % noise_blocks) + first_cell
                base = system.slope if on_modes else b if len(kept) else u
                reach = add_kick(zero, system, u, base, old, sigma, noise, direction[step], amount)
                if implicit:
                    failed = everyone
                    if cubic:
                        guesses = pivots, shift, int(predictions)
                        failed = shortcut(zero, system, u, guesses, gain, least_error)
                    else:
                        for _ in range(int(predictions)):
                            evaluate_f(system, u, system.second, 0)
                            predict(zero, system, u, pivots, 0.0)
                    if thorough and lane_bits(failed):
                        for k in range(size if cubic else 0):  # the shortcut may have run away
                            u[k] = where(failed, old[k], u[k])
                        floor = muladd(reach, _ROUND_OFF, least_error)
                        failed = newton(zero, system, u, failed, gain, floor, reach)
                        if lane_bits(failed):
                            failed, at_end = descend(
                                zero, system, u, old, scratch, failed, gain, floor
                            )
                            held |= lane_bits(at_end)
                else:
                    evaluate_f(system, u, system.second, 0)
                    if on_modes:
                        update = multiply_modes(zero, system, u, own, pivots, tables)
                    else:
                        update = correct(zero, system, u, u, everyone, block + step == 0)[0]
                    failed = ~(update < math.inf)
                if lane_bits(failed):
                    return step, block, lane_bits(failed), held
                if len(history):
                    _copy(u, 1, rows(history[step], zero) + unknowns, blocks, size)
            _copy(u, 1, rows(state, zero) + unknowns, blocks, size)
            _copy(own, 1, rows(kept, zero) + block, blocks, len(kept))
        return 0, 0, 0, held

    return take_steps
