"""The two steps on a line that evaluate f once, at the start, and so solve nothing nonlinear."""

import math
from typing import Any

from chfdm_cli.simd.lanes import Lanes, Mask, spliced
from chfdm_cli.simd.primitives import muladd
from chfdm_cli.solvers.fast.line.kernels import allen_cahn, cahn_hilliard
from chfdm_cli.solvers.fast.line.kernels.arguments import (
    ModeConstants,
    SemiImplicitConstants,
    ShortLineConstants,
)
from chfdm_cli.solvers.fast.line.kernels.kicks import Noise, right_side
from chfdm_cli.solvers.fast.line.kernels.system import Scratch, System, evaluate_f
from chfdm_cli.solvers.fast.line.kernels.time_loop import time_loop
from chfdm_cli.solvers.transforms.kernels import folded, fourier


def advance_semi_implicitly(*, conserved: bool, wraps: bool, on_faces: bool) -> Any:
    """schemes/semi_implicit.py with finite differences. With the stabilisation S, it is

        (1 + τB(S − κA))(U⁺ − U) = kick − τBμ(U).

    That is one Newton update of backward Euler from U, with S in place of f′. So the matrix never
    changes, and is factorised once in a call.
    """
    equation = cahn_hilliard if conserved else allen_cahn
    add_update = equation.newton_update(wraps, cubic=False, measures=False)
    set_right_side = right_side(on_faces, wraps)

    @spliced
    def take_step(
        zero: Lanes,
        system: System,
        scratch: Scratch,
        noise: Noise,
        constants: SemiImplicitConstants,
        is_first: bool,
    ) -> tuple[Mask, Mask]:
        u, all_lanes = scratch.u, zero == zero
        if is_first:
            for k in range(system.size):
                system.slope[k] = zero + constants.stabilisation
        set_right_side(zero, system, scratch, noise, u)
        evaluate_f(system, u)
        update = add_update(zero, system, u, u, all_lanes, is_first)
        return ~(update.size < math.inf), ~all_lanes

    return time_loop(take_step, SemiImplicitConstants)


def advance_on_modes(*, wraps: bool, on_faces: bool, is_short: bool) -> Any:
    """Any scheme that is U⁺ = of_u·U + of_f·f(U) + of_kick·kick on each mode.

    The modes of U are handed from step to step, so a step takes three transforms and not four.
    """
    set_kick = right_side(on_faces, wraps, has_base=False)
    to_modes = folded.to_modes if is_short else fourier.to_modes
    from_modes = folded.from_modes if is_short else fourier.from_modes

    @spliced
    def take_step(
        zero: Lanes,
        system: System,
        scratch: Scratch,
        noise: Noise,
        constants: ModeConstants | ShortLineConstants,
        is_first: bool,
    ) -> tuple[Mask, Mask]:
        u, modes, tables = scratch.u, scratch.modes, constants.tables
        set_kick(zero, system, scratch, noise, u)
        evaluate_f(system, u)
        f_modes = to_modes(zero, system.f, scratch.transform, tables.forward)
        for k in range(system.size):
            modes[k] = muladd(modes[k], constants.of_u[k], f_modes[k] * constants.of_f[k])
        kick_modes = to_modes(zero, system.b, scratch.transform, tables.forward)
        zero_if_finite = zero
        for k in range(system.size):
            modes[k] = muladd(kick_modes[k], constants.of_kick[k], modes[k])
            zero_if_finite = zero_if_finite + 0.0 * modes[k]
        values = from_modes(zero, modes, scratch.transform, tables.backward)
        for k in range(system.size):
            u[k] = values[k]
        no_lanes = zero < zero
        return ~(zero_if_finite == 0.0), no_lanes

    return time_loop(take_step, ShortLineConstants if is_short else ModeConstants, on_modes=True)
