"""The time-stepping schemes, one a file. `scheme.py` says what a scheme is."""

from importlib import import_module

from chfdm_cli.schemes.scheme import Scheme

# To add a scheme, write a file that defines SCHEME, and name it here.
_FILES = (
    "backward_euler",
    "crank_nicolson",
    "semi_implicit",
    "exponential",
    "exponential_2",
)

_FOUND: list[Scheme] = [import_module(f"{__name__}.{file}").SCHEME for file in _FILES]
SCHEMES = {scheme.name: scheme for scheme in _FOUND}
assert len(SCHEMES) == len(_FILES), "two schemes have the same name"
