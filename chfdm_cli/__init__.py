"""Experiments on the stochastic Cahn–Hilliard and Allen–Cahn equations.

The names in `__all__` are the whole public interface. Every submodule is private.
"""

from typing import TYPE_CHECKING, Any

from chfdm_cli._version import __version__
from chfdm_cli.errors import ChfdmError, ChfdmWarning, InputError, RunError

if TYPE_CHECKING:
    from chfdm_cli.api import (
        density,
        expect,
        increments,
        load_config,
        open_result,
        simulate,
        solve,
        strong_order,
        verify,
        weak_order,
    )

__all__ = [
    "ChfdmError",
    "ChfdmWarning",
    "InputError",
    "RunError",
    "__version__",
    "density",
    "expect",
    "increments",
    "load_config",
    "open_result",
    "simulate",
    "solve",
    "strong_order",
    "verify",
    "weak_order",
]


def __getattr__(name: str) -> Any:
    # The command line imports this package too, and `chfdm --help` must not wait for numba.
    if name in __all__:
        from chfdm_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
