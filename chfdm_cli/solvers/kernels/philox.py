"""Standard normals from Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) and Box–Muller.

Philox is a counter-based generator: it scrambles a counter of four 32-bit words, under a key of
two, into four random words. It has no state, so any normal can be drawn without those before it.
Here the key is the seed, and the counter is (cell/4, step, sample, stream).

Box–Muller turns each two of those words into two normals. Their upper 40 bits are a, and the
lower 24 are b:

    r = √(−2 log((a + ½)/2⁴⁰)),    θ = 2π((b + ½)/2²⁴ − ½),    the normals are r cos θ and r sin θ.

The radius gets most of the bits, so that the tails reach 7.5. Stored results depend on every detail
here. docs/numerics.md states the addressing.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.chebyshev import economised
from chfdm_cli.simd.counters import count_up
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
from chfdm_cli.simd.signatures import Floats4D, Integers1D, Unsigned1D

Words = tuple[Lanes, ...]  # four, each in the lower half of a 64-bit lane
Key = tuple[int, int]
_WORD = 0xFFFFFFFF
# Philox's constants. The key grows by its steps in each round.
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_RADIUS_BITS, _ANGLE_BITS = 40, 24
_TASK_ROWS = 64  # so many vectors stay in the first-level cache through the passes of `_fill`
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint64)
# cos(πt) and sin(πt)/t, as polynomials in t², for |t| ≤ 1/2. Their Taylor terms alternate here.
_SERIES = [(-1) ** (k // 2) * Fraction(math.pi) ** k / math.factorial(k) for k in range(24)]
_COSINE = economised(_SERIES[::2], end=0.25, terms=9)
_SINE = economised(_SERIES[1::2], end=0.25, terms=8)


@inlined
def _round(words: Words, key: Key, number: int) -> Words:
    """Two words are multiplied into 64 bits. Each upper half is mixed with a word and the key."""
    # The lanes' upper halves hold rubbish between rounds. Masking only here lets it cost nothing.
    left, right = (words[0] & _WORD) * _MULTIPLIERS[0], (words[2] & _WORD) * _MULTIPLIERS[1]
    first = (right >> 32) ^ (words[1] ^ (key[0] + number * _KEY_STEPS[0]))
    third = (left >> 32) ^ (words[3] ^ (key[1] + number * _KEY_STEPS[1]))
    return first, right, third, left


@inlined
def philox(counter: Words, key: Key) -> Words:
    # The compiler does not unroll a loop of ten rounds, which then takes half as long again.
    words = _round(_round(_round(counter, key, 0), key, 1), key, 2)
    words = _round(_round(_round(words, key, 3), key, 4), key, 5)
    words = _round(_round(_round(_round(words, key, 6), key, 7), key, 8), key, 9)
    return words[0] & _WORD, words[1] & _WORD, words[2] & _WORD, words[3] & _WORD


@inlined
def _uniform(bits: Lanes, count: int, start: float) -> Lanes:
    """start + (bits + ½)/2^count, exactly, without the conversion to floats that AVX2 lacks.

    A float with the exponent 51 − count and the mantissa 2·bits + 1 is 2^(51 − count) plus that
    fraction.
    """
    exponent_field = (1023 + 51 - count) << 52
    return from_bits(bits + bits + (exponent_field + 1)) - (2.0 ** (51 - count) - start)


@inlined
def _log_uniform(high: Lanes, low: Lanes) -> Lanes:
    """−r²/2, from two words."""
    a = (high << (_RADIUS_BITS - 32)) | (low >> _ANGLE_BITS)
    return scaled_log(_uniform(a, _RADIUS_BITS, 0.0), 0.0)


@inlined
def _normal_pair(log_uniform: Lanes, low: Lanes) -> tuple[Lanes, Lanes]:
    """By the sine s and cosine c of θ/2, which needs no reduction: r(1 − 2s²) and 2rsc."""
    radius = sqrt(-2.0 * log_uniform)
    t = _uniform(low & (2**_ANGLE_BITS - 1), _ANGLE_BITS, -0.5)  # θ/2π
    square = t * t
    sine, cosine = t * polynomial(square, _SINE), polynomial(square, _COSINE)
    chord = (radius + radius) * sine
    return muladd(-chord, sine, radius), chord * cosine


@inlined
def _fill(target: Rows, count: int, counter: Words, stride: int, key: Key) -> None:
    """`count` rows, four from each counter. The counter's first word advances by `stride`."""
    first, step, sample, stream = counter
    # Three short loops keep more independent work in flight than one long one. Between them the
    # rows hold first the words, and then −r²/2 beside each second word.
    for at in range(0, count, 4):
        words = philox((first + at // 4 * stride, step, sample, stream), key)
        target[at], target[at + 1] = from_bits(words[0]), from_bits(words[1])
        target[at + 2], target[at + 3] = from_bits(words[2]), from_bits(words[3])
    for at in range(0, count, 2):
        target[at] = _log_uniform(to_bits(target[at]), to_bits(target[at + 1]))
    for at in range(0, count, 2):
        target[at], target[at + 1] = _normal_pair(target[at], to_bits(target[at + 1]))


def draw(across_cells: bool) -> Any:
    """A vector holds one cell of many samples or, `across_cells`, many cells of one sample."""

    @kernel
    def fill_all(
        zero: Lanes,
        normals: Floats4D,
        samples: Unsigned1D,
        key: Key,
        stream: int,
        first_step: int,
        taken: Integers1D,
    ) -> None:
        """Fill `normals` (step, block, cell, lane), whose cells are a multiple of four vectors.

        Threads may make this call at once. They share `taken`, which counts the tasks given out.
        """
        steps, blocks, cells, _ = normals.shape
        if across_cells:  # each lane has a counter of its own
            stride, first_words = LANES, rows(_LANE_NUMBERS, zero)[0]
        else:
            stride, first_words = 1, to_bits(zero)
        block_rows = cells // stride  # in one step
        block_tasks = (block_rows + _TASK_ROWS - 1) // _TASK_ROWS
        while True:
            task = count_up(taken, 0, 1)
            if task >= steps * blocks * block_tasks:
                break
            earlier_blocks, first_row = task // block_tasks, task % block_tasks * _TASK_ROWS
            step, block = earlier_blocks // blocks, earlier_blocks % blocks
            if across_cells:
                sample = filled(first_words, samples[block])
            else:
                sample = rows(samples, zero)[block]
            counter = (
                first_words + first_row // 4 * stride,
                filled(first_words, first_step + step),
                sample,
                filled(first_words, stream),
            )
            target = rows(normals, zero) + (earlier_blocks * block_rows + first_row)
            _fill(target, min(_TASK_ROWS, block_rows - first_row), counter, stride, key)

    return fill_all
