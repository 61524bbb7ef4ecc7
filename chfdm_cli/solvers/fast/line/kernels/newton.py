"""Two undamped Newton iterations for the equation of system.py, and when each may stop.

Each improves u in place, and returns the lanes that it has not solved. A lane is solved when an
estimate of the error *left* by its last update δ is within TOLERANCE·max|u| + error_floor. So no
update is spent only to confirm the one before. Both estimates rest on the step's `sensitivity`:
an error e in f moves the solution by about sensitivity·e at most.

`add_update` is the `newton_update` of allen_cahn.py or of cahn_hilliard.py. The limits are
empirical.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from chfdm_cli.simd.lanes import Lanes, Mask, Rows, inlined
from chfdm_cli.simd.primitives import lane_bits, larger, muladd, where
from chfdm_cli.solvers.fast.line.kernels.system import System, evaluate_f_and_slope
from chfdm_cli.solvers.kernels.constants import TOLERANCE

_MOST_UPDATES = 12
_UPDATES_PER_JACOBIAN = 3
# At a wild iterate the Jacobian can be singular to round-off, and then a short update means
# nothing. So an answer is not trusted beyond these.
_STIFFEST = 1e3  # of sensitivity·f′
_WILDEST = 1e3  # of u, relative to b
_LEAST_RATE = 1e-6  # of convergence. A return from a wild iterate only looks quicker than this.
_RATE_SAFETY = 4.0  # on the ratio of two updates
_ROUND_OFF = 1e-15  # of an elimination, relative to δ and to its condition number


@cache
def cubic_newton(add_update: Any) -> Any:
    @inlined
    def solve(zero: Lanes, system: System, u: Rows) -> Mask:
        """Newton's method, for a cubic f.

        An update δ leaves only the Taylor remainder f″δ²/2 of f, and f″ is known. So the error is
        about sensitivity·max|f″/2|·δ², plus the round-off in δ. One update is usually enough.
        """
        condition = system.sensitivity / system.c  # of the elimination, but for a factor of 4
        square = condition * abs(system.cubic.square)  # `system.cubic` is c·f, so c cancels
        cube = condition * system.cubic.cube
        round_off = condition * _ROUND_OFF
        unsolved = moving = zero == zero
        for _ in range(_MOST_UPDATES):
            size, magnitude, _ = add_update(zero, system, u, u, moving, np.bool_(True))
            curvature = muladd(magnitude + size, 3 * cube, square)  # ≥ sensitivity·|f″|/2
            error = size * muladd(curvature, size, round_off)
            moving = moving & (curvature * magnitude < _STIFFEST)
            converged = moving & (error <= muladd(magnitude, TOLERANCE, system.least_error))
            # Beyond the cut-off, f is not the cubic.
            unsolved = unsolved & ~(converged & (magnitude <= system.cutoff))
            moving = moving & ~converged & (size < math.inf)
            if not lane_bits(moving):
                break
        return unsolved

    return solve


@cache
def chord_method(add_update: Any) -> Any:
    @inlined
    def solve(
        zero: Lanes, system: System, u: Rows, unsolved: Mask, error_floor: Lanes, largest_b: Lanes
    ) -> Mask:
        """For any f: Newton's method with each Jacobian reused a few times (Shamanskii's).

        With an old Jacobian the error shrinks linearly, at a rate of about sensitivity times the
        change of f′ since. The observed ratio of two updates covers a Jacobian that is nearly
        singular. The error left is δ times the larger of these rates.
        """
        previous_size = zero
        for count in range(_MOST_UPDATES):
            factorise = count % _UPDATES_PER_JACOBIAN == 0
            evaluate_f_and_slope(system, u, system.slope if factorise else system.new_slope)
            size, magnitude, slope_change = add_update(zero, system, u, u, unsolved, factorise)
            if not factorise:  # a short update proves nothing until f′ is seen to be steady
                observed_rate = where(
                    size < previous_size, _RATE_SAFETY * size / previous_size, _RATE_SAFETY
                )
                rate = larger(observed_rate, system.sensitivity * slope_change)
                rate = larger(rate, zero + _LEAST_RATE)
                converged = size * rate <= muladd(magnitude, TOLERANCE, error_floor)
                unsolved = unsolved & ~(converged & (magnitude <= _WILDEST * largest_b))
            if not lane_bits(unsolved & (size < math.inf)):
                break
            previous_size = size
        return unsolved

    return solve
