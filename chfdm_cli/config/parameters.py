"""The user's named constants, which any later expression or number may use."""

from __future__ import annotations

import math
import unicodedata
from typing import TYPE_CHECKING

from chfdm_cli.config.named import Named
from chfdm_cli.config.random_parameters import is_random, read_random_parameter
from chfdm_cli.config.section import Section
from chfdm_cli.expressions.parser import RESERVED_NAMES
from chfdm_cli.expressions.spelling import plain_mathematics
from chfdm_cli.expressions.tree import Expression

if TYPE_CHECKING:
    from chfdm_cli.config.schema import Config

# A parameter may be called z, unless the domain has that axis, or `regions`: stored configs may.
_VARIABLES = {"u", "t", "x", "y"}
_CALLS = {"rand", "randn", "energy", "mass", "at", "integral", "maximum", "minimum"}


def read_parameters(top: Section, config: Config) -> Named[float | Expression]:
    """Each becomes a constant as soon as it is read, so it may use those above it."""
    pairs: list[tuple[str, float | Expression]] = []
    for spelling, given in top.named("parameters", "`eps: 0.05`"):
        name = parameter_name(top, spelling)
        if not name.isidentifier():
            given.refuse("a name is letters, digits and _, and starts with a letter. Rename it")
        if name == "T":
            given.refuse("T already has a meaning: the final time. Rename it, as in Temp")
        if _is_taken(top, name):
            given.refuse(f"{name} already has a meaning in expressions. Rename it")
        value: float | Expression
        if is_random(given):
            value = top.context.random_parameters[name] = read_random_parameter(given, name)
            top.context.constants[name] = math.sqrt(0.5)  # so that a use of it is read, and refused
        else:
            value = top.context.constants[name] = given.real(-math.inf, math.inf)
        top.context.spellings.add(unicodedata.normalize("NFKC", spelling))
        pairs.append((spelling, value))
    return Named(tuple(pairs))


def parameter_name(top: Section, spelling: str) -> str:
    """As expressions know it: in lower case, unless only its capitals set it apart, as E from e."""
    name = plain_mathematics(spelling).replace("λ", "lambda")
    cased = unicodedata.normalize("NFKC", spelling)
    return cased if _is_taken(top, name) and cased != cased.lower() else name


def _is_taken(top: Section, name: str) -> bool:
    in_spectrum = name in ("lambda", "j") and top.optional("spectrum") is not None
    return in_spectrum or name in RESERVED_NAMES or name in _VARIABLES or name in _CALLS
