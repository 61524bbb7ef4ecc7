"""The kernels as functions that Python can call, for one vector width."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from chfdm_cli.numerics.compile_cache import compiled
from chfdm_cli.numerics.grid import Floats

# Samples to a block. 8 and 32 are slower, with AVX2 as with AVX-512.
LANES = 16

_1D, _2D, _3D, _4D = (f"float64[{':, ' * outer}::1]" for outer in range(4))
_KERNELS = {
    "draw": ("philox", [_4D, "uint64[::1]", "UniTuple(int64, 2)", "int64", "int64"]),
    "coarsen": ("sheet", [_4D, _4D, _3D, "int64", "int64", "int64"]),
    "project": ("sheet", [_4D, _2D, _1D]),
    "advance": (
        "step",
        [_2D, _3D, _2D, _4D, _2D, _1D, _3D, "UniTuple(intp, 2)", "UniTuple(float64, 3)"],
    ),
}
_TEMPLATE = """\
from numba import njit
from chfdm_cli.numerics.kernels.primitives import zeros
from chfdm_cli.numerics.kernels.{module} import {name}

@njit("({signature},)", cache=CACHE, nogil=True, no_cfunc_wrapper=True)
def entry({arguments}):
    return {name}(zeros({width}), {arguments})
"""


@cache
def entry_point(name: str, width: int) -> Callable[..., Any]:
    module, signature = _KERNELS[name]
    arguments = ", ".join(f"argument_{index}" for index in range(len(signature)))
    source = _TEMPLATE.format(
        module=module, name=name, signature=", ".join(signature), arguments=arguments, width=width
    )
    function: Callable[..., Any] = compiled(source)
    return function


def aligned_empty(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.empty(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


def aligned_zeros(*shape: int) -> Floats:
    array = aligned_empty(*shape)
    array.fill(0)
    return array


def width_for(samples: int) -> int:
    """One or two samples are quicker alone than in a block. Their bits are the same either way."""
    return 1 if samples <= 2 else LANES
