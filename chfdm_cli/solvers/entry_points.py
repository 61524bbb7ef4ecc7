"""The kernels as functions that Python can call, for one vector width."""

from collections.abc import Callable
from functools import cache
from typing import Any

from chfdm_cli.simd.compile_cache import compiled

_1D, _2D, _3D, _4D = (f"float64[{':, ' * outer}::1]" for outer in range(4))
_TABLES = f"Tuple((int64[::1], int64[:, ::1], {_2D}, {_2D}, int64[:, ::1]))"
_KERNELS = {
    "draw": (
        "kernels.philox",
        [_4D, "uint64[::1]", "UniTuple(int64, 2)", "int64", "int64", "int64[::1]"],
    ),
    "coarsen": ("kernels.sheet", [_4D, _4D, _3D, "int64", "int64", "int64"]),
    "project": ("kernels.sheet", [_4D, _2D, _1D]),
    "advance_planes": (
        "fast.plane.kernels.step",
        [_3D, _4D, _4D, _4D, _2D, _1D, "UniTuple(float64[:, :, :, :], 2)", _3D]
        + ["UniTuple(UniTuple(intp, 2), 2)", "UniTuple(int64, 3)", "UniTuple(float64, 4)"]
        + [f"UniTuple({_TABLES}, 2)", "int64[:, ::1]", "int64[::1]"],
    ),
    "transform": (
        "transforms.kernels.fourier",
        [_1D, _1D, _2D, "int64[::1]", "int64[:, ::1]", _2D, _2D, "int64[:, ::1]"]
        + ["UniTuple(int64, 6)", "int64"],
    ),
    "respond": ("fast.line.kernels.transposed", [_3D, _3D, _3D, _2D, _2D, "float64", "float64"]),
    "advance": (
        "fast.line.kernels.step",
        [_2D, _2D, _3D, _2D, _4D, _2D, _1D, _3D]
        + [
            "UniTuple(UniTuple(intp, 2), 2)",
            "UniTuple(int64, 4)",
            "UniTuple(float64, 17)",
            f"UniTuple({_TABLES}, 2)",
        ],
    ),
}
_TEMPLATE = """\
from numba import njit
from chfdm_cli.simd.primitives import zeros
from chfdm_cli.solvers.{module} import {name}

kernel = {name}{variant}

@njit("({signature},)", cache=CACHE, nogil=True, no_cfunc_wrapper=True)
def entry({arguments}):
    return kernel(zeros({width}), {arguments})
"""


@cache
def entry_point(name: str, width: int, *variant: bool) -> Callable[..., Any]:
    """With a `variant`, `name` is a function that makes the kernel from it."""
    module, signature = _KERNELS[name]
    source = _TEMPLATE.format(
        module=module,
        name=name,
        variant=variant or "",
        signature=", ".join(signature),
        arguments=", ".join(f"argument_{index}" for index in range(len(signature))),
        width=width,
    )
    function: Callable[..., Any] = compiled(source)
    return function
