"""The kernels as functions that Python can call.

A kernel's first argument, `zero`, is a vector whose type sets how many lanes it works on. Python
cannot pass one. So an *entry point* is a small compiled function that supplies it for one width,
and passes on the other arguments, whose names and types it takes from the kernel's annotations.
"""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

from chfdm_cli.forks import fork_safe_lock
from chfdm_cli.simd.compile_cache import compiled
from chfdm_cli.simd.signatures import arguments_of

# Where under solvers/ each kernel, or the function that makes it, is defined.
_MODULES = {
    "draw": "kernels.philox",
    "coarsen": "kernels.sheet",
    "project": "kernels.sheet",
    "interpolate": "kernels.curves",
    "add_cdfs": "kernels.curves",
    "transform": "transforms.kernels.fourier",
    "advance_implicitly": "fast.line.kernels.implicit",
    "advance_semi_implicitly": "fast.line.kernels.explicit",
    "advance_on_modes": "fast.line.kernels.explicit",
    "respond": "fast.line.kernels.adjoint",
    "advance_planes": "fast.plane.kernels.step",
}
_TEMPLATE = """\
from numba import njit
from chfdm_cli.simd.primitives import zeros
from chfdm_cli.simd.signatures import arguments_of
from chfdm_cli.solvers.entry_points import find_kernel

kernel = find_kernel({module!r}, {name!r}, *{variant!r}, **{options!r})

@njit(tuple(arguments_of(kernel).values()), cache=CACHE, nogil=True, no_cfunc_wrapper=True)
def entry({arguments}):
    return kernel(zeros({width}), {arguments})
"""
_IMPORTING = fork_safe_lock()  # a child that is forked during an import could never finish it


@cache
def entry_point(name: str, width: int, *variant: bool, **options: bool) -> Callable[..., Any]:
    """With a `variant` or `options`, `name` is a function that makes the kernel from them."""
    module = _MODULES[name]
    with _IMPORTING:
        kernel = find_kernel(module, name, *variant, **options)
    source = _TEMPLATE.format(
        module=module,
        name=name,
        variant=variant,
        options=options,
        arguments=", ".join(arguments_of(kernel)),
        width=width,
    )
    function: Callable[..., Any] = compiled(source)
    return function


@cache
def find_kernel(module: str, name: str, *variant: bool, **options: bool) -> Any:
    definition = getattr(import_module(f"chfdm_cli.solvers.{module}"), name)
    return definition(*variant, **options) if variant or options else definition
