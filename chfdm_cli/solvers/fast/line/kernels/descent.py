"""Newton's method with a line search, for a step that the undamped iterations do not solve.

The equation of system.py says that the gradient of this energy vanishes, where F′ = f:

    E(U) = ½(U − b)·(τB)⁻¹(U − b) − (κ/2) U·AU + Σ F(U).

Two kinds of direction take turns. With f′ raised to 0 where it is negative, the Hessian is positive
and the update always leads downhill. The true Newton update, reversed if it leads uphill, follows
valleys and converges fast. Each is searched for a place where E is nearly flat (the curvature
condition of a strong Wolfe search), which needs f but not F.

If f is defined only in a range, an unknown that presses against an end of it is *held* there, as
in an active-set method. Next to a barrier f′ is so large that every update is short, however wrong
u is. So an answer is checked at the end, by f itself.

The limits and factors are empirical.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from chfdm_cli.simd.lanes import Lanes, Mask, Rows, inlined, kernel
from chfdm_cli.simd.primitives import absolute, copysign, lane_bits, larger, muladd, where
from chfdm_cli.solvers.fast.line.kernels.system import (
    Search,
    System,
    evaluate_f,
    evaluate_f_and_slope,
    fill_ghosts,
)
from chfdm_cli.solvers.kernels.constants import TOLERANCE

# A step may take so many directions, and more for each unknown up to a limit.
_DIRECTIONS, _DIRECTIONS_PER_UNKNOWN, _MOST_UNKNOWNS_COUNTED = 4000, 20, 4096
_MOST_STALLS = 24  # directions in a row along which u does not move
_MOST_HOLDING_ROUNDS = 8  # for one direction
_RIGID = 1e60  # as c·f′, it holds an unknown still
_RESOLUTION = 1e-14  # of u, relative to its largest entry: some tens of ulp
_CHECKED_GAP = 8.0  # in tolerances
_SHRINKAGES = (0.0, 1e-3, 0.1, 0.5, 1.0)  # how far a first guess is drawn to its mean, in turn
# Of a line search.
_MOST_TRIALS = 100
_FLAT = 0.25  # the slope of E at which it ends, relative to that at the start
_NARROW = 2.0**-10  # the width of a bracket at which it ends, relative to the length
_EXPANSION, _CONTRACTION = 4.0, 0.125  # of the length, until there is a bracket to bisect


@cache
def energy_descent(add_update: Any, conserved: bool, wraps: bool) -> Any:
    @inlined
    def restart(zero: Lanes, system: System, u: Rows, old: Rows, unsolved: Mask) -> None:
        """From the old state, given the new mass, and drawn to its mean until f is defined."""
        mean = mean_change = zero
        for k in range(system.size):
            mean = mean + old[k] / system.size
            mean_change = mean_change + (system.b[k] - old[k]) / system.size
        if not (conserved and (wraps or system.mirror)):  # then b does not fix the mass
            mean_change = zero
        for shrinkage in _SHRINKAGES:
            for k in range(system.size):
                guess = muladd(mean - old[k], shrinkage, old[k] + mean_change)
                u[k] = where(unsolved, guess, u[k])
            evaluate_f(system, u)
            zero_if_finite = zero
            for k in range(system.size):
                zero_if_finite = muladd(system.f[k], 0.0, zero_if_finite)
            unsolved = unsolved & ~(zero_if_finite == 0.0)
            if not lane_bits(unsolved):
                break

    @inlined
    def curvatures(zero: Lanes, system: System, direction: Rows) -> tuple[Lanes, Lanes]:
        """Of E along a direction d: that of its quadratic part, and d·f′d with the Jacobian's f′.

        The first is (ε²·d·L⁻¹d + d·Ld)/c for Cahn–Hilliard, and (ε²·d·d + d·Ld)/c for Allen–Cahn.
        d·L⁻¹d needs no solve: it is the squared norm of the flux whose divergence is d. That flux
        is the running sum of d, less its mean unless the ends are closed.
        """
        fill_ghosts(system, direction, wraps)
        of_gradient = of_f = flux = total_flux = zero
        for k in range(system.size):
            d = direction[k]
            of_gradient = muladd(d, d + d - direction[k - 1] - direction[k + 1], of_gradient)
            of_f = muladd(d * d, system.slope[k], of_f)
            flux = flux + d
            total_flux = total_flux + flux
        squared_norm = zero
        if conserved:
            faces = system.size if wraps else system.size + 1
            flux = -total_flux * ((1 - system.mirror) / faces)  # through the first face
            if not wraps:  # or else that face is also the last
                squared_norm = flux * flux
            for k in range(system.size):
                flux = flux + direction[k]
                squared_norm = muladd(flux, flux, squared_norm)
        else:
            for k in range(system.size):
                squared_norm = muladd(direction[k], direction[k], squared_norm)
        return muladd(squared_norm, system.epsilon**2, of_gradient) / system.c, of_f

    @inlined
    def find_direction(
        zero: Lanes, system: System, u: Rows, search: Search, moving: Mask, resolution: Lanes
    ) -> tuple[Lanes, Mask]:
        """Put the update in `search`. Return its size, and the lanes with a held unknown.

        An unknown is held if a move of `resolution` along the update leaves the range of f. The
        update is then found again, with that unknown rigid.
        """
        start, f_at_start, direction = search
        held = zero < zero
        for _ in range(_MOST_HOLDING_ROUNDS):
            for k in range(system.size):
                system.f[k], direction[k] = f_at_start[k], zero
            size = add_update(zero, system, start, direction, moving, np.bool_(True)).size
            if not system.may_hold:
                break
            for k in range(system.size):
                u[k] = where(moving, start[k] + copysign(resolution, direction[k]), u[k])
            evaluate_f(system, u)
            newly_held = zero < zero
            for k in range(system.size):
                is_free = system.slope[k] * system.c < 0.5 * _RIGID
                stopped = moving & is_free & ~(absolute(system.f[k]) < math.inf)
                system.slope[k] = where(stopped, _RIGID / system.c, system.slope[k])
                u[k], direction[k] = start[k], where(is_free, direction[k], 0.0)
                newly_held = newly_held | stopped
            held = held | newly_held
            if not lane_bits(newly_held):
                break
        return size, held

    @inlined
    def line_search(
        zero: Lanes,
        system: System,
        u: Rows,
        search: Search,
        moving: Mask,
        size: Lanes,
        resolution: Lanes,
    ) -> tuple[Lanes, Mask]:
        """Move u along the update to where E is nearly flat, by bracketing and bisection.

        Return how far that is, and the lanes that an end of the range of f stopped short of it.

        With d the update over its size, Newton's equation gives E the slope −size·(curvature) at
        the start. A length s adds s·(the quadratic part's curvature) + d·(the change of f).
        """
        start, f_at_start, direction = search
        for k in range(system.size):
            direction[k] = direction[k] / size
        quadratic, of_f = curvatures(zero, system, direction)
        sign = where(quadratic + of_f < 0.0, -1.0, 1.0)  # −1 reverses an update that leads uphill
        first_fall = size * absolute(quadratic + of_f)
        moving = moving & (size > 0.0) & (first_fall < math.inf)
        length = where(moving, size, 0.0)
        low, high = zero, zero + math.inf  # E falls at `low`, and does not at `high`
        is_last_trial = blocked = zero < zero
        for trial in range(_MOST_TRIALS):
            for k in range(system.size):
                u[k] = where(moving, muladd(sign * length, direction[k], start[k]), u[k])
            evaluate_f(system, u)
            energy_slope = muladd(length, quadratic, -first_fall)
            for k in range(system.size):
                move, f_change = sign * length * direction[k], system.f[k] - f_at_start[k]
                # Over a few ulp of u, a steep f is a staircase. Its tangent is the better guide.
                tangent = muladd(move, system.slope[k], 0.0 * f_change)  # NaN outside f's range
                f_change = where(absolute(move) <= resolution, tangent, f_change)
                energy_slope = muladd(sign * direction[k], f_change, energy_slope)
            flat = moving & (absolute(energy_slope) <= _FLAT * first_fall)
            moving = moving & ~is_last_trial & ~flat
            blocked = blocked & ~flat
            if not lane_bits(moving):
                break
            downhill = (energy_slope < 0.0) & (energy_slope > -math.inf)
            out_of_range = moving & ~(absolute(energy_slope) < math.inf)
            blocked = (blocked & (downhill | ~moving)) | out_of_range
            low, high = where(downhill, length, low), where(downhill, high, length)
            is_last_trial = (
                (high - low <= _NARROW * low)
                | (high <= 1e-3 * resolution)  # too short to change u
                | (zero + trial >= _MOST_TRIALS - 2)
            )
            shorter = where(low > 0.0, 0.5 * (low + high), _CONTRACTION * high)
            next_length = where(high < math.inf, shorter, _EXPANSION * length)
            length = where(moving, where(is_last_trial, low, next_length), length)
        return length, blocked

    @inlined
    def is_stuck(zero: Lanes, system: System, u: Rows, search: Search, error_floor: Lanes) -> Mask:
        """The lanes in which an update δ is short only because f′ overstates how f changes.

        δ counts on f changing by f′δ. At a solution f does that within a few tolerances, or its
        range ends there. A logarithm that is asked to leave its barrier falls far short.
        """
        answer, f_at_answer, direction = search
        evaluate_f_and_slope(system, u, system.slope)
        magnitude = zero
        for k in range(system.size):
            answer[k], f_at_answer[k], direction[k] = u[k], system.f[k], zero
            magnitude = larger(absolute(u[k]), magnitude)
            slope = larger(system.slope[k], 0.0)
            system.slope[k] = where(slope * system.c < _RIGID, slope, _RIGID / system.c)
        add_update(zero, system, answer, direction, zero == zero, np.bool_(True))
        gap = _CHECKED_GAP * muladd(magnitude, TOLERANCE, error_floor)
        for k in range(system.size):
            u[k] = answer[k] + copysign(gap, direction[k])
        evaluate_f(system, u)
        stuck = zero < zero
        for k in range(system.size):
            u[k], move = answer[k], absolute(direction[k])
            expected = system.slope[k] * where(move < 0.5 * gap, move, 0.5 * gap)
            shortfall = expected - absolute(system.f[k] - f_at_answer[k])
            stuck = stuck | (system.sensitivity * shortfall > gap)
        return stuck

    @kernel
    def descend(
        zero: Lanes,
        system: System,
        u: Rows,
        old: Rows,
        search: Search,
        unsolved: Mask,
        error_floor: Lanes,
    ) -> tuple[Mask, Mask]:
        """Return the lanes that fail, and those held at an end of the range of f.

        A lane is solved when two moves in a row, one of each kind, are within the tolerance.
        """
        failed = held = was_short = zero < zero
        stalls, attempted = zero, unsolved
        restart(zero, system, u, old, unsolved)
        counted_unknowns = min(system.size, _MOST_UNKNOWNS_COUNTED)
        for turn in range(_DIRECTIONS + _DIRECTIONS_PER_UNKNOWN * counted_unknowns):
            convex = turn % 2 == 1
            evaluate_f_and_slope(system, u, system.slope)
            magnitude = zero
            for k in range(system.size):
                search.start[k], search.f_at_start[k] = u[k], system.f[k]
                magnitude = larger(absolute(u[k]), magnitude)
                if convex:
                    system.slope[k] = larger(system.slope[k], 0.0)
            tolerance = muladd(magnitude, TOLERANCE, error_floor)
            resolution = _RESOLUTION * magnitude

            size, holding = find_direction(zero, system, u, search, unsolved, resolution)
            held = (held & ~unsolved) | holding
            length, blocked = line_search(zero, system, u, search, unsolved, size, resolution)

            move = larger(length, size)
            is_short = (move <= tolerance) & (size < math.inf) & ~blocked
            solved = is_short & was_short
            if convex:
                # Its Jacobian is never singular, so an update that is not finite is a failure.
                failed = failed | (unsolved & ~(size < math.inf))
                # Where the true Jacobian is nearly singular, only this kind of update gets short.
                solved = solved | (is_short & (move <= resolution + error_floor))
            stalls = where(length <= 0.1 * resolution, stalls + 1.0, 0.0)
            failed = failed | (unsolved & ~solved & (stalls > _MOST_STALLS))
            was_short, unsolved = is_short, unsolved & ~solved & ~failed
            if not lane_bits(unsolved):
                break
        if system.has_barriers:
            failed = failed | (attempted & is_stuck(zero, system, u, search, error_floor))
        return failed | unsolved, held

    return descend
