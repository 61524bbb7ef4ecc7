"""Samples in blocks of one vector's width, and memory aligned for them."""

import math

import numpy as np

from chfdm_cli.arrays import Floats

# Samples to a block. 8 and 32 are slower, with AVX2 as with AVX-512.
LANES = 16
_CACHE_LINE = 64  # bytes
_FLOAT = 8  # likewise


def aligned_empty(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.empty(size + _CACHE_LINE // _FLOAT)
    start = -memory.ctypes.data % _CACHE_LINE // _FLOAT
    return memory[start : start + size].reshape(shape)


def aligned_zeros(*shape: int) -> Floats:
    array = aligned_empty(*shape)
    array.fill(0)
    return array


def width_for(samples: int) -> int:
    """One or two samples are quicker alone than in a block. Their bits are the same either way."""
    return 1 if samples <= 2 else LANES
