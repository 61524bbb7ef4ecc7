"""Undamped Newton for one implicit step. Each kind returns the lanes that it has not solved.

`gain` is about the most that a change of f moves the solution.
"""

import math
from typing import Any

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, Mask, Rows, inlined
from chfdm_cli.simd.primitives import lane_bits, larger, muladd, where
from chfdm_cli.solvers.fast.line.kernels.system import System, evaluate_f
from chfdm_cli.solvers.kernels.constants import TOLERANCE

_UPDATES, _UPDATES_PER_JACOBIAN = 12, 3
# At a wild guess the Jacobian can be singular to round-off, and then a short update means nothing.
_STIFFEST, _WILDEST = 1e3, 1e3  # of gain·f′, and of u relative to the step's right-hand side
_LEAST_RATE = 1e-6  # a return from a wild guess only looks quicker than this


def cubic_newton(predict: Any, correct: Any) -> Any:
    @inlined
    def shortcut(
        zero: Lanes,
        system: System,
        u: Rows,
        guesses: tuple[Floats, float, int],
        gain: float,
        floor: float,
    ) -> Mask:
        """An update δ leaves the residual f″δ²/2, so none is needed just to confirm the last."""
        pivots, shift, predictions = guesses
        for _ in range(predictions):
            predict(zero, system, u, pivots, shift)
        condition = gain / system.c  # of the sweeps, but for a factor of 4
        square, cube = condition * abs(system.cubic[2]), condition * system.cubic[3]
        round_off = condition * 1e-15
        unsolved = moving = zero == zero
        for update in range(_UPDATES):
            size, magnitude, _ = correct(zero, system, u, u, moving, update >= 0)
            bend = muladd(magnitude + size, 3 * cube, square)
            error = size * muladd(bend, size, round_off)
            moving = moving & (bend * magnitude < _STIFFEST)
            settled = moving & (error <= muladd(magnitude, TOLERANCE, floor))
            unsolved = unsolved & ~(settled & (magnitude <= system.cutoff))
            moving = moving & ~settled & (size < math.inf)
            if not lane_bits(moving):
                break
        return unsolved

    return shortcut


def chord_newton(correct: Any) -> Any:
    @inlined
    def newton(
        zero: Lanes,
        system: System,
        u: Rows,
        unsolved: Mask,
        gain: float,
        floor: Lanes,
        reach: Lanes,
    ) -> Mask:
        """For any f. It reuses its Jacobian. `reach` is the largest entry of b."""
        previous = zero
        for update in range(_UPDATES):
            factorise = update % _UPDATES_PER_JACOBIAN == 0
            evaluate_f(system, u, system.slope if factorise else system.second, 1)
            size, magnitude, drift = correct(zero, system, u, u, unsolved, factorise)
            # A short update proves nothing until f′ is seen to be steady over it. Then the error
            # shrinks by about `gain` times the change of f′. The observed ratio of updates covers
            # a Jacobian that is nearly singular.
            if not factorise:
                rate = larger(where(size < previous, 4.0 * size / previous, 4.0), gain * drift)
                rate = larger(rate, zero + _LEAST_RATE)
                settled = size * rate <= muladd(magnitude, TOLERANCE, floor)
                unsolved = unsolved & ~(settled & (magnitude <= _WILDEST * reach))
            if not lane_bits(unsolved & (size < math.inf)):
                break
            previous = size
        return unsolved

    return newton
