"""Experiments on the stochastic Cahn–Hilliard and Allen–Cahn equations.

The names in `__all__` are the whole public interface. Every submodule is private.
"""

from typing import TYPE_CHECKING, Any

from chfdm_cli import registry
from chfdm_cli._version import __version__ as __version__
from chfdm_cli.errors import ChfdmError as ChfdmError
from chfdm_cli.errors import ChfdmWarning as ChfdmWarning
from chfdm_cli.errors import InputError as InputError
from chfdm_cli.errors import RunError as RunError

_ERRORS = ("ChfdmError", "ChfdmWarning", "InputError", "RunError")
_API_FUNCTIONS = ("increments", "load_config", "open_result", "solve")
_EXPERIMENTS = tuple(experiment.name for experiment in registry.EXPERIMENTS)

if TYPE_CHECKING:
    # Type checkers and editors cannot read the registry. To them, an experiment that is not listed
    # here has the type Any. It works all the same.
    from chfdm_cli.api import increments as increments
    from chfdm_cli.api import load_config as load_config
    from chfdm_cli.api import open_result as open_result
    from chfdm_cli.api import solve as solve
    from chfdm_cli.experiments.density import density as density
    from chfdm_cli.experiments.equilibrium import equilibrium as equilibrium
    from chfdm_cli.experiments.exit_time import exit_time as exit_time
    from chfdm_cli.experiments.expect import expect as expect
    from chfdm_cli.experiments.simulate import simulate as simulate
    from chfdm_cli.experiments.strong_order import strong_order as strong_order
    from chfdm_cli.experiments.verify import verify as verify
    from chfdm_cli.experiments.weak_order import weak_order as weak_order
else:
    __all__ = sorted(["__version__", *_ERRORS, *_API_FUNCTIONS, *_EXPERIMENTS])


def __getattr__(name: str) -> Any:
    # The command line imports this package too, and `chfdm --help` must not wait for numba.
    if name in _EXPERIMENTS:
        return registry.load_part("experiments", name, name)
    if name in _API_FUNCTIONS:
        from chfdm_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(globals()["__all__"])
