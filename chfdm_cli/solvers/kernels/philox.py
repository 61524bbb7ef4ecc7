"""Standard normals from Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) and Box–Muller.

Stored results depend on every detail here. docs/numerics.md states the addressing.
"""

import math

import numpy as np
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.elementary import reduced_sin, scaled_log, small_integer
from chfdm_cli.simd.lanes import Lanes, inlined, kernel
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


@kernel
def draw(
    zero: Lanes,
    normals: Floats,
    samples: NDArray[np.uint64],
    key: tuple[int, int],
    stream: int,
    first_step: int,
) -> None:
    """Fill `normals`, whose cell count is a multiple of four."""
    steps, blocks, cells, _ = normals.shape
    for slab in range(steps * blocks):
        row, sample = rows(normals, zero) + slab * cells, rows(samples, zero)[slab % blocks]
        step = filled(sample, first_step + slab // blocks)
        # Two short loops keep more independent work in flight than one long one.
        for cell in range(0, cells, 4):
            words = philox((filled(sample, cell // 4), step, sample, filled(sample, stream)), key)
            row[cell], row[cell + 1] = from_bits(words[0]), from_bits(words[1])
            row[cell + 2], row[cell + 3] = from_bits(words[2]), from_bits(words[3])
        for cell in range(0, cells, 2):
            row[cell], row[cell + 1] = _normal_pair(to_bits(row[cell]), to_bits(row[cell + 1]))
