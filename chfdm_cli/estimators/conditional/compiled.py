"""The kernels of kernels.py as functions that Python can call, cached as machine code."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

from chfdm_cli.estimators.conditional import kernels
from chfdm_cli.simd.compile_cache import compiled

_INTEGERS, _1D, _2D, _3D = "int64[::1]", "float64[::1]", "float64[:, ::1]", "float64[:, :, ::1]"
_CURVES = f"{_INTEGERS}, {_1D}, {_1D}"
_SIGNATURES = {
    "interpolate": f"{_CURVES}, {_INTEGERS}, {_1D}, {_2D}, {_3D}",
    "add_cdfs": f"{_CURVES}, float64, int64, int64, {_1D}, {_2D}, {_2D}, {_2D}, {_2D}",
}
# The cache watches the solvers' kernels only. The digest makes an edit of these compile anew.
_SOURCE = """\
# {digest}
from numba import njit
from {module} import {name}

@njit("({signature})", cache=CACHE, nogil=True)
def entry({arguments}):
    {name}({arguments})
"""


@cache
def compiled_kernel(name: str) -> Callable[..., Any]:
    source = _SOURCE.format(
        digest=hashlib.sha256(inspect.getsource(kernels).encode()).hexdigest(),
        module=kernels.__name__,
        name=name,
        signature=_SIGNATURES[name],
        arguments=", ".join(inspect.signature(getattr(kernels, name).py_func).parameters),
    )
    function: Callable[..., Any] = compiled(source)
    return function
