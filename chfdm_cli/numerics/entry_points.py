"""The kernels as functions that Python can call, for one vector width."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from chfdm_cli.numerics.compile_cache import compiled
from chfdm_cli.numerics.grid import Floats

LANES = 16  # enough samples to a block to hide the latency of the elimination's division

_VECTOR, _MATRIX, _BLOCK = "float64[::1]", "float64[:, ::1]", "float64[:, :, ::1]"
_KERNELS = {
    "draw": ("philox", [_BLOCK, "uint64[::1]", "UniTuple(int64, 2)", "int64", "int64"]),
    "coarsen": ("sheet", [_BLOCK, _BLOCK, _MATRIX, "int64", "int64", "int64"]),
    "project": ("sheet", [_BLOCK, _MATRIX, _VECTOR]),
    "shift": ("sheet", [_BLOCK, _MATRIX, _VECTOR]),
    "advance": (
        "step",
        [_BLOCK, _MATRIX, _BLOCK, _BLOCK, "UniTuple(intp, 2)", "UniTuple(float64, 3)"],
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


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


def width_for(samples: int) -> int:
    """One or two samples are quicker alone than in a block. Their bits are the same either way."""
    return 1 if samples <= 2 else LANES
