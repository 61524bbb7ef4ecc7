"""Standard normals from Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) and Box–Muller.

Stored results depend on every detail here. docs/numerics.md states the addressing.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.counters import count_up
from chfdm_cli.simd.economy import economised
from chfdm_cli.simd.elementary import scaled_log
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import (
    filled,
    from_bits,
    muladd,
    polynomial,
    rows,
    sqrt,
    to_bits,
)

Words = tuple[Lanes, ...]
_WORD = 0xFFFFFFFF
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_RADIUS_BITS, _ANGLE_BITS = 40, 24
_PIECE = 64  # rows, which stay in the first-level cache
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint64)
# cos(πt) and sin(πt)/t, as polynomials in t², for |t| ≤ 1/2.
_SERIES = [(-1) ** (k // 2) * Fraction(math.pi) ** k / math.factorial(k) for k in range(24)]
_HALF_COSINE, _HALF_SINE = economised(_SERIES[::2], 0.25, 9), economised(_SERIES[1::2], 0.25, 8)


@inlined
def _round(words: Words, key: tuple[int, int], turn: int) -> Words:
    # The upper halves hold rubbish between rounds. Masking only here lets it cost nothing.
    left, right = (words[0] & _WORD) * _MULTIPLIERS[0], (words[2] & _WORD) * _MULTIPLIERS[1]
    first = (right >> 32) ^ (words[1] ^ (key[0] + turn * _KEY_STEPS[0]))
    return first, right, (left >> 32) ^ (words[3] ^ (key[1] + turn * _KEY_STEPS[1])), left


@inlined
def philox(counter: Words, key: tuple[int, int]) -> Words:
    """Four 32-bit words from four, each held in a 64-bit lane."""
    # The compiler does not unroll a loop of ten rounds, which then takes half as long again.
    words = _round(_round(_round(counter, key, 0), key, 1), key, 2)
    words = _round(_round(_round(words, key, 3), key, 4), key, 5)
    words = _round(_round(_round(_round(words, key, 6), key, 7), key, 8), key, 9)
    return words[0] & _WORD, words[1] & _WORD, words[2] & _WORD, words[3] & _WORD


@inlined
def _log_uniform(high: Lanes, low: Lanes) -> Lanes:
    """Box–Muller's radius gets 40 of the 64 bits, so that the tails reach 7.5."""
    bits = (high << (_RADIUS_BITS - 32)) | (low >> _ANGLE_BITS)
    return scaled_log(_centre(bits, _RADIUS_BITS, 0.0), 0.0)


@inlined
def _normal_pair(log_uniform: Lanes, low: Lanes) -> tuple[Lanes, Lanes]:
    """From half the angle, which needs no reduction."""
    radius, turn = sqrt(-2.0 * log_uniform), _centre(low & (2**_ANGLE_BITS - 1), _ANGLE_BITS, -0.5)
    square = turn * turn
    sine, cosine = turn * polynomial(square, _HALF_SINE), polynomial(square, _HALF_COSINE)
    chord = (radius + radius) * sine
    return muladd(-chord, sine, radius), chord * cosine


@inlined
def _centre(bits: Lanes, count: int, start: float) -> Lanes:
    """start + (bits + ½)/2^count, exactly, without the conversion that AVX2 lacks."""
    offset = 2.0 ** (51 - count)
    return from_bits(bits + bits + (((1023 + 51 - count) << 52) + 1)) - (offset - start)


@inlined
def _fill(
    row: Rows, count: int, counter: tuple[Lanes, ...], stride: int, key: tuple[int, int]
) -> None:
    """Four rows from each counter, whose first word advances by `stride`."""
    first, step, sample, stream = counter
    # Short loops keep more independent work in flight than one long one.
    for at in range(0, count, 4):
        words = philox((first + at // 4 * stride, step, sample, stream), key)
        row[at], row[at + 1] = from_bits(words[0]), from_bits(words[1])
        row[at + 2], row[at + 3] = from_bits(words[2]), from_bits(words[3])
    for at in range(0, count, 2):
        row[at] = _log_uniform(to_bits(row[at]), to_bits(row[at + 1]))
    for at in range(0, count, 2):
        row[at], row[at + 1] = _normal_pair(row[at], to_bits(row[at + 1]))


def draw(across_cells: bool) -> Any:
    """A vector holds one cell of many samples or, on a plane, many cells of one sample."""

    @kernel
    def fill_all(
        zero: Lanes,
        normals: Floats,
        samples: NDArray[np.uint64],
        key: tuple[int, int],
        stream: int,
        first_step: int,
        taken: Integers,
    ) -> None:
        """The cells of `normals` fill a multiple of four vectors. Threads share `taken`."""
        steps, blocks, cells, _ = normals.shape
        stride, first = (
            (LANES, rows(_LANE_NUMBERS, zero)[0]) if across_cells else (1, to_bits(zero))
        )
        count = cells // stride
        pieces = (count + _PIECE - 1) // _PIECE
        while True:
            piece = count_up(taken, 0)
            if piece >= steps * blocks * pieces:
                break
            slab, start = piece // pieces, piece % pieces * _PIECE
            block, step = slab % blocks, filled(first, first_step + slab // blocks)
            sample = filled(first, samples[block]) if across_cells else rows(samples, zero)[block]
            counter = first + start // 4 * stride, step, sample, filled(first, stream)
            row = rows(normals, zero) + (slab * count + start)
            _fill(row, min(_PIECE, count - start), counter, stride, key)

    return fill_all
