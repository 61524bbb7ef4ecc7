"""Backward Euler and Crank–Nicolson on a line, with finite differences.

Both solve the equation of system.py, U⁺ + θτBμ(U⁺) = b:

    backward Euler    θ = 1    b = U + kick,
    Crank–Nicolson    θ = ½    b = U − ½τBμ(U) + kick = 2U − (the last step's b) + kick.

The second form follows from the last step's equation, and needs no f. Each lane stops at the first
of these methods that solves its equation:

1. for a cubic f, Newton's method with a known error (newton.py);
2. the chord method (newton.py);
3. descent of the energy that the step minimises (descent.py).

For Cahn–Hilliard, a few cheap predictions come before the first.
"""

from typing import Any

from chfdm_cli.simd.lanes import Lanes, Mask, spliced
from chfdm_cli.simd.primitives import lane_bits, muladd, where
from chfdm_cli.solvers.fast.line.kernels import allen_cahn, cahn_hilliard
from chfdm_cli.solvers.fast.line.kernels.arguments import ImplicitConstants
from chfdm_cli.solvers.fast.line.kernels.descent import energy_descent
from chfdm_cli.solvers.fast.line.kernels.kicks import Noise, right_side
from chfdm_cli.solvers.fast.line.kernels.newton import chord_method, cubic_newton
from chfdm_cli.solvers.fast.line.kernels.system import Scratch, System, evaluate_f
from chfdm_cli.solvers.fast.line.kernels.time_loop import time_loop

_ROUND_OFF = 4e-16  # of b, relative to its largest entry: about two ulp


def advance_implicitly(
    *, conserved: bool, wraps: bool, on_faces: bool, cubic: bool, with_fallback: bool
) -> Any:
    """Methods 2 and 3 are the fallback. They take most of the compiling, and a cubic f seldom
    needs them. Any other f must have them.
    """
    assert cubic or with_fallback
    equation = cahn_hilliard if conserved else allen_cahn
    set_right_side = right_side(on_faces, wraps, saves_old=with_fallback)
    predict = cahn_hilliard.predictor(wraps, cubic)
    solve_cubic = cubic_newton(equation.newton_update(wraps, cubic=True, measures=True))
    add_update = equation.newton_update(wraps, cubic=False, measures=True)
    solve_by_chords = chord_method(add_update)
    descend = energy_descent(add_update, conserved, wraps)

    @spliced
    def take_step(
        zero: Lanes,
        system: System,
        scratch: Scratch,
        noise: Noise,
        constants: ImplicitConstants,
        is_first: bool,
    ) -> tuple[Mask, Mask]:
        u, base = scratch.u, scratch.u
        if constants.is_crank_nicolson:
            base = system.b
            for k in range(system.size):
                base[k] = muladd(u[k], 2.0, -system.b[k])
        largest_b = set_right_side(zero, system, scratch, noise, base)

        if conserved:
            for _ in range(constants.predictions):
                if not cubic:
                    evaluate_f(system, u)
                predict(zero, system, u, constants)

        unsolved, held = zero == zero, zero < zero  # all lanes, and none
        if cubic:
            unsolved = solve_cubic(zero, system, u)
        if with_fallback and lane_bits(unsolved):
            if cubic:  # that iteration may have run away
                for k in range(system.size):
                    u[k] = where(unsolved, scratch.old[k], u[k])
            error_floor = muladd(largest_b, _ROUND_OFF, system.least_error)
            unsolved = solve_by_chords(zero, system, u, unsolved, error_floor, largest_b)
            if lane_bits(unsolved):
                unsolved, held = descend(
                    zero, system, u, scratch.old, scratch.search, unsolved, error_floor
                )
        return unsolved, held

    return time_loop(take_step, ImplicitConstants)
