"""Standard normals from Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) and Box–Muller.

Stored results depend on every detail here. docs/numerics.md states the addressing.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.elementary import reduced_sin, scaled_log, small_integer
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import (
    absolute,
    copysign,
    filled,
    from_bits,
    muladd,
    rows,
    sqrt,
    to_bits,
)

_WORD = 0xFFFFFFFF
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_RADIUS_BITS, _ANGLE_BITS = 40, 24
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint64)


@inlined
def philox(counter: tuple[Lanes, ...], key: tuple[int, int]) -> tuple[Lanes, ...]:
    """Four 32-bit words from four, each held in a 64-bit lane."""
    first, second, third, fourth = counter
    for turn in range(10):
        # The upper halves hold rubbish between rounds. Masking only here lets it cost nothing.
        left, right = (first & _WORD) * _MULTIPLIERS[0], (third & _WORD) * _MULTIPLIERS[1]
        first = (right >> 32) ^ second ^ (key[0] + turn * _KEY_STEPS[0])
        third = (left >> 32) ^ fourth ^ (key[1] + turn * _KEY_STEPS[1])
        second, fourth = right, left
    return first & _WORD, second & _WORD, third & _WORD, fourth & _WORD


@inlined
def _normal_pair(high: Lanes, low: Lanes) -> tuple[Lanes, Lanes]:
    """Box–Muller on 64 bits. The radius gets 40 of them, so that the tails reach 7.5."""
    uniform = small_integer((high << (_RADIUS_BITS - 32)) | (low >> _ANGLE_BITS)) + 0.5
    radius = sqrt(-2.0 * scaled_log(uniform, float(_RADIUS_BITS)))
    angle = small_integer(low & (2**_ANGLE_BITS - 1)) + 0.5
    turn = muladd(angle, 2.0**-_ANGLE_BITS, -0.5)  # in (−1/2, 1/2); folding it is exact
    cosine = reduced_sin(2 * math.pi * (0.25 - absolute(turn)))
    folded = 0.25 - absolute(0.25 - absolute(turn))
    sine = copysign(reduced_sin(2 * math.pi * folded), turn)
    return radius * cosine, radius * sine


@inlined
def _fill(
    row: Rows, count: int, counter: tuple[Lanes, ...], stride: int, key: tuple[int, int]
) -> None:
    """Four rows from each counter, whose first word advances by `stride`."""
    first, step, sample, stream = counter
    # Two short loops keep more independent work in flight than one long one.
    for at in range(0, count, 4):
        words = philox((first + at // 4 * stride, step, sample, stream), key)
        row[at], row[at + 1] = from_bits(words[0]), from_bits(words[1])
        row[at + 2], row[at + 3] = from_bits(words[2]), from_bits(words[3])
    for at in range(0, count, 2):
        row[at], row[at + 1] = _normal_pair(to_bits(row[at]), to_bits(row[at + 1]))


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
    ) -> None:
        """The cell count of `normals` must fill four vectors, or a multiple of that."""
        steps, blocks, cells, _ = normals.shape
        stride, first = (
            (LANES, rows(_LANE_NUMBERS, zero)[0]) if across_cells else (1, to_bits(zero))
        )
        for slab in range(steps * blocks):
            block, count = slab % blocks, cells // stride
            sample = filled(first, samples[block]) if across_cells else rows(samples, zero)[block]
            step = filled(first, first_step + slab // blocks)
            counter = first, step, sample, filled(first, stream)
            _fill(rows(normals, zero) + slab * count, count, counter, stride, key)

    return fill_all
