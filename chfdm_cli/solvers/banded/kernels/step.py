"""Backward Euler steps of Hong, Jin and Sheng's scheme, with f implicit and σ explicit:

    Uⁱ⁺¹ + τA²Uⁱ⁺¹ − τA f(Uⁱ⁺¹) = Uⁱ + h^(−1/2) σ(Uⁱ) Δβⁱ

Its strong order is 1 in h and nearly 3/8 in τ. `solvers/plain_twin.py` is its readable twin.

Every lane follows the same schedule and is frozen once it has converged, so a sample's bits do
not depend on its neighbours.
"""

import math

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, Mask, Rows, inlined, kernel
from chfdm_cli.simd.primitives import (
    absolute,
    call_coefficient,
    lane_bits,
    larger,
    muladd,
    rows,
    where,
)
from chfdm_cli.solvers.banded.kernels.sweeps import System, correct, predict
from chfdm_cli.solvers.kernels.sheet import slab

_TOLERANCE = 5e-11  # on an estimate from above of the error left in a step
_PREDICTIONS = 2
_QUICK_UPDATES, _UPDATES_PER_JACOBIAN = 12, 3
_DAMPED_UPDATES, _HALVINGS = 400, 50
_RESTARTS, _DOWNHILL_UPDATES = 10, 100


@inlined
def _quick_newton(zero: Lanes, system: System, u: Rows, root_tau: float) -> Mask:
    """Undamped Newton, reusing its Jacobian. Return the lanes that have not converged."""
    unsolved = zero == zero
    previous = zero
    for update in range(_QUICK_UPDATES):
        factorise = update % _UPDATES_PER_JACOBIAN == 0
        size, drift = correct(zero, system, u, unsolved, factorise, -math.inf)
        # With an old Jacobian the error shrinks by about √τ/2 times the change of f′. The
        # observed ratio of updates covers a Jacobian that is nearly singular.
        observed = where(size < previous, 4.0 * size / previous, 4.0)
        rate = zero + 4.0 if factorise else larger(observed, root_tau * drift)
        unsolved = unsolved & ~(size * rate <= _TOLERANCE)
        if not lane_bits(unsolved):
            break
        previous = size
    return unsolved


@inlined
def _damped_newton(
    zero: Lanes, system: System, u: Rows, start: Rows, update: Rows, unsolved: Mask
) -> Mask:
    """Iterate the `unsolved` lanes, and return those that fail. `start` and `update` are scratch.

    An update is halved until the next one would be shorter (Deuflhard's monotonicity test).
    """
    failed = nobody = zero < zero
    for _ in range(_DAMPED_UPDATES):
        magnitude = zero
        for k in range(system.size):
            start[k] = u[k]
            magnitude = larger(absolute(u[k]), magnitude)
        size, _drift = correct(zero, system, u, unsolved, True, -math.inf)
        failed = failed | (unsolved & ~(size < math.inf))
        # Large values have a round-off of their own, which no iteration removes.
        unsolved = unsolved & ~failed & (size > larger(4e-15 * magnitude, _TOLERANCE / 4))
        if not lane_bits(unsolved):
            break
        for k in range(system.size):
            update[k] = u[k] - start[k]
        too_long, damping = unsolved, zero + 1.0
        for _ in range(_HALVINGS):
            next_size, _drift = correct(zero, system, u, nobody, False, -math.inf)
            too_long = too_long & ~(next_size <= (1.0 - 0.25 * damping) * size)
            if not lane_bits(too_long):
                break
            damping = where(too_long, 0.5 * damping, damping)
            for k in range(system.size):
                u[k] = where(too_long, muladd(damping, update[k], start[k]), u[k])
        failed = failed | too_long
        unsolved = unsolved & ~too_long
    return failed | unsolved


@inlined
def _safeguard(
    zero: Lanes, system: System, u: Rows, old: Rows, update: Rows, unsolved: Mask
) -> Mask:
    """Solve the `unsolved` lanes again from `old`. Return those that fail."""
    for k in range(system.size):
        u[k] = where(unsolved, old[k], u[k])
    for restart in range(1, _RESTARTS + 1):
        unsolved = _damped_newton(zero, system, u, old, update, unsolved)
        if not lane_bits(unsolved):
            break
        # Where f falls steeply, Newton can stall at a singular Jacobian. Updates that take f′ as
        # large enough are short, but always lower the energy that the step minimises.
        slope = restart * system.epsilon / system.h_squared  # in multiples of 1/√τ
        for _ in range(restart * _DOWNHILL_UPDATES):
            correct(zero, system, u, unsolved, True, slope)
    return unsolved


@inlined
def _copy(source: Rows, source_stride: int, target: Rows, target_stride: int, size: int) -> None:
    for k in range(size):
        target[k * target_stride] = source[k * source_stride]


@kernel
def advance(
    zero: Lanes,
    state: Floats,
    work: Floats,
    pivots: Floats,
    normals: Floats,
    direction: Floats,
    amounts: Floats,
    history: Floats,
    addresses: tuple[int, int],
    parameters: tuple[float, float, float],
) -> tuple[int, int, int]:
    """Advance `state` (node, sample) by each step of `normals`, which is Δβ/√τ.

    If `amounts` is not empty, each sample's noise moves by its amount times `direction` (step,
    interior node). If `state` has more blocks than `normals`, they use its blocks in rotation.

    If `history` (step, node, sample) is not empty it receives each new state. `work` is one
    block's scratch space. On a failure, return its step, its block and a bit for each failed lane.
    """
    (f_address, sigma_address), (h, tau, cutoff) = addresses, parameters
    steps, noise_blocks, _, width = normals.shape
    size, layer, blocks = pivots.shape[0], work.shape[1], state.shape[1] // width
    u = rows(work, zero)
    b, old, first, second = u + layer, u + 2 * layer, u + 3 * layer, u + 4 * layer
    factors = (u + 5 * layer, u + 6 * layer, u + 7 * layer, u + 8 * layer)
    system = System(
        size, h * h, h * h / math.sqrt(tau), f_address, cutoff, b, first, second, *factors
    )
    noise_scale = math.sqrt(tau / h)
    for block in range(blocks):
        interior = blocks + block  # where this block's node 1 lies in a state
        _copy(rows(state, zero) + interior, blocks, u, 1, size)
        amount = rows(amounts, zero)[block] if len(amounts) else zero
        for step in range(steps):
            noise = slab(zero, normals, step, block % noise_blocks) + 1  # cell 0 is unused
            call_coefficient(sigma_address, u, first, second, size, False)
            for k in range(size):
                old[k] = u[k]
                kick = muladd(amount, direction[step, k], noise[k]) if len(amounts) else noise[k]
                b[k] = muladd(first[k] * noise_scale, kick, u[k])
            for _ in range(_PREDICTIONS):
                predict(zero, system, u, pivots)
            unsolved = _quick_newton(zero, system, u, math.sqrt(tau))
            if lane_bits(unsolved):
                failed = lane_bits(_safeguard(zero, system, u, old, u + 9 * layer, unsolved))
                if failed:
                    return step, block, failed
            if history.shape[0]:
                _copy(
                    u,
                    1,
                    rows(history, zero) + (step * (size + 2) * blocks + interior),
                    blocks,
                    size,
                )
        _copy(u, 1, rows(state, zero) + interior, blocks, size)
    return 0, 0, 0
