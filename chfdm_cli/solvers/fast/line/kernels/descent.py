"""Solves a step that Newton's method alone does not, by lowering the energy that it minimises:

    E(U) = ½(U − b)·(τB)⁻¹(U − b) + Σ F(U) − (κ/2) U·AU.

Two kinds of direction take turns. With f′ raised to 0 where it is negative, the update always
leads downhill. The true Newton update, reversed if it leads uphill, follows valleys and converges
fast. Each is searched for a place where E is nearly flat, which needs f but not F.

Next to a barrier f′ is so large that every update is short, however wrong u is. So an answer is
checked at the end, by f itself.
"""

import math
from typing import Any

from chfdm_cli.simd.lanes import Lanes, Mask, Rows, inlined, kernel
from chfdm_cli.simd.primitives import absolute, copysign, lane_bits, larger, muladd, where
from chfdm_cli.solvers.fast.line.kernels.system import System, evaluate_f, fill_ghosts
from chfdm_cli.solvers.kernels.constants import TOLERANCE

_DIRECTIONS, _TRIALS, _HOLDINGS, _MOST_STALLS = 4000, 100, 8, 24
_RIGID = 1e60  # as c·f′, it holds an unknown still
_FLAT, _NARROW = 0.25, 2.0**-10
_CHECKED_GAP = 8.0  # in tolerances
_SHRINKAGES = (0.0, 1e-3, 0.1, 0.5, 1.0)


def descent(correct: Any, conserved: bool, wraps: bool) -> Any:
    @inlined
    def restart(zero: Lanes, system: System, u: Rows, old: Rows, unsolved: Mask) -> None:
        """From the old state, given the new mass, and drawn to its mean until f is defined."""
        mean = gain = zero
        for k in range(system.size):
            mean, gain = mean + old[k] / system.size, gain + (system.b[k] - old[k]) / system.size
        if not (conserved and (wraps or system.mirror)):
            gain = zero
        for shrinkage in _SHRINKAGES:
            for k in range(system.size):
                u[k] = where(unsolved, muladd(mean - old[k], shrinkage, old[k] + gain), u[k])
            evaluate_f(system, u, system.second, 0)
            probe = zero
            for k in range(system.size):
                probe = muladd(system.first[k], 0.0, probe)
            unsolved = unsolved & ~(probe == 0.0)
            if not lane_bits(unsolved):
                break

    @inlined
    def normalise(zero: Lanes, system: System, direction: Rows, size: Lanes) -> tuple[Lanes, Lanes]:
        """Return the curvature along it: of E without F, and of what the update took F to be."""
        for k in range(system.size):
            direction[k] = direction[k] / size
        fill_ghosts(system, direction, wraps)
        stiffness = bulk = running = centre = norm = zero
        for k in range(system.size):
            entry = direction[k]
            stiffness = muladd(
                entry, entry + entry - direction[k - 1] - direction[k + 1], stiffness
            )
            bulk = muladd(entry * entry, system.slope[k], bulk)
            running = running + entry
            centre = centre + running
        # The running sums are the fluxes that carry it, up to a constant that the ends fix.
        faces = system.size + (not wraps)
        running = -centre * ((1 - system.mirror) / faces)
        if conserved and not wraps:
            norm = running * running
        for k in range(system.size):
            running = running + direction[k] if conserved else direction[k]
            norm = muladd(running, running, norm)
        return muladd(norm, system.epsilon**2, stiffness) / system.c, bulk

    @inlined
    def find_direction(
        zero: Lanes, system: System, u: Rows, scratch: tuple[Rows, ...], moving: Mask, reach: Lanes
    ) -> tuple[Lanes, Mask]:
        """Return the update's size, and the lanes in which an unknown is held.

        One is held if it is within `reach` of an end of the range of f, and would move on.
        """
        start, f_start, direction = scratch
        held = zero < zero
        for attempt in range(_HOLDINGS):
            for k in range(system.size):
                system.first[k], direction[k] = f_start[k], zero
            size = correct(zero, system, start, direction, moving, attempt >= 0)[0]
            if not system.may_hold:
                break
            for k in range(system.size):
                u[k] = where(moving, start[k] + copysign(reach, direction[k]), u[k])
            evaluate_f(system, u, system.second, 0)
            newly = zero < zero
            for k in range(system.size):
                is_free = system.slope[k] * system.c < 0.5 * _RIGID
                stopped = moving & is_free & ~(absolute(system.first[k]) < math.inf)
                system.slope[k] = where(stopped, _RIGID / system.c, system.slope[k])
                u[k], direction[k] = start[k], where(is_free, direction[k], 0.0)
                newly = newly | stopped
            held = held | newly
            if not lane_bits(newly):
                break
        return size, held

    @inlined
    def search(
        zero: Lanes,
        system: System,
        u: Rows,
        scratch: tuple[Rows, ...],
        moving: Mask,
        size: Lanes,
        round_off: Lanes,
    ) -> tuple[Lanes, Mask]:
        """Move u along the update to where E is nearly flat.

        Return how far that is, and the lanes that an end of the range of f stopped short of it.
        """
        start, f_start, direction = scratch
        stiffness, bulk = normalise(zero, system, direction, size)
        sign, fall = where(stiffness + bulk < 0.0, -1.0, 1.0), size * absolute(stiffness + bulk)
        moving = moving & (size > 0.0) & (fall < math.inf)
        length, low, high = where(moving, size, 0.0), zero, zero + math.inf
        ending = blocked = zero < zero
        for trial in range(_TRIALS):
            for k in range(system.size):
                u[k] = where(moving, muladd(sign * length, direction[k], start[k]), u[k])
            evaluate_f(system, u, system.second, 0)
            rate = muladd(length, stiffness, -fall)
            for k in range(system.size):
                # Over a few ulp of u, a steep f is a staircase. Its tangent is the better guide.
                move, change = sign * length * direction[k], system.first[k] - f_start[k]
                tangent = muladd(move, system.slope[k], 0.0 * change)
                change = where(absolute(move) <= round_off, tangent, change)
                rate = muladd(sign * direction[k], change, rate)
            flat = moving & (absolute(rate) <= _FLAT * fall)
            moving, blocked = moving & ~ending & ~flat, blocked & ~flat
            if not lane_bits(moving):
                break
            downhill = (rate < 0.0) & (rate > -math.inf)
            blocked = (blocked & (downhill | ~moving)) | (moving & ~(absolute(rate) < math.inf))
            low, high = where(downhill, length, low), where(downhill, high, length)
            ending = (
                (high - low <= _NARROW * low)
                | (high <= 1e-3 * round_off)
                | (zero + trial >= _TRIALS - 2)
            )
            between = where(low > 0.0, 0.5 * (low + high), 0.125 * high)
            following = where(ending, low, where(high < math.inf, between, 4.0 * length))
            length = where(moving, following, length)
        return length, blocked

    @inlined
    def is_stuck(
        zero: Lanes,
        system: System,
        u: Rows,
        scratch: tuple[Rows, ...],
        gain: float,
        floor: Lanes,
    ) -> Mask:
        """The lanes in which an update δ is short only because f′ overstates how f changes.

        δ counts on f changing by f′δ. At a solution f does that within a few tolerances, or its
        range ends there. A logarithm that is asked to leave its barrier falls far short.
        """
        answer, f_answer, direction = scratch
        evaluate_f(system, u, system.slope, 1)
        magnitude = zero
        for k in range(system.size):
            answer[k], f_answer[k], direction[k] = u[k], system.first[k], zero
            magnitude = larger(absolute(u[k]), magnitude)
            slope = larger(system.slope[k], 0.0)
            system.slope[k] = where(slope * system.c < _RIGID, slope, _RIGID / system.c)
        correct(zero, system, answer, direction, zero == zero, system.size > 0)
        gap = _CHECKED_GAP * muladd(magnitude, TOLERANCE, floor)
        for k in range(system.size):
            u[k] = answer[k] + copysign(gap, direction[k])
        evaluate_f(system, u, system.second, 0)
        stuck = zero < zero
        for k in range(system.size):
            u[k], move = answer[k], absolute(direction[k])
            expected = system.slope[k] * where(move < 0.5 * gap, move, 0.5 * gap)
            shortfall = expected - absolute(system.first[k] - f_answer[k])
            stuck = stuck | (gain * shortfall > gap)
        return stuck

    @kernel
    def descend(
        zero: Lanes,
        system: System,
        u: Rows,
        old: Rows,
        scratch: tuple[Rows, ...],
        unsolved: Mask,
        gain: float,
        floor: Lanes,
    ) -> tuple[Mask, Mask]:
        """Return the lanes that fail, and those held at an end of the range of f."""
        start, f_start, _ = scratch
        failed = held = settled = nobody = zero < zero
        stalls, attempted = zero, unsolved
        restart(zero, system, u, old, unsolved)
        for turn in range(_DIRECTIONS + 20 * min(system.size, 4096)):
            convex = turn % 2 == 1
            evaluate_f(system, u, system.slope, 1)
            magnitude = zero
            for k in range(system.size):
                start[k], f_start[k] = u[k], system.first[k]
                magnitude = larger(absolute(u[k]), magnitude)
                if convex:
                    system.slope[k] = larger(system.slope[k], 0.0)
            tolerance, round_off = muladd(magnitude, TOLERANCE, floor), 1e-14 * magnitude
            size, holding = find_direction(zero, system, u, scratch, unsolved, round_off)
            held = (held & ~unsolved) | holding
            if convex:  # its Jacobian is never singular
                failed = failed | (unsolved & ~(size < math.inf))
            length, blocked = search(zero, system, u, scratch, unsolved, size, round_off)
            short = (larger(length, size) <= tolerance) & (size < math.inf) & ~blocked
            # Where the true Jacobian is nearly singular, only the convex update gets short.
            exact = short & (larger(length, size) <= round_off + floor)
            solved = (short & settled) | (exact if convex else nobody)
            stalls = where(length <= 0.1 * round_off, stalls + 1.0, 0.0)
            failed = failed | (unsolved & ~solved & (stalls > _MOST_STALLS))
            settled, unsolved = short, unsolved & ~solved & ~failed
            if not lane_bits(unsolved):
                break
        if system.has_barriers:
            failed = failed | (attempted & is_stuck(zero, system, u, scratch, gain, floor))
        return failed | unsolved, held

    return descend
