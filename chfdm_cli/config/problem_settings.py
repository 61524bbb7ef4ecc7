"""The settings that define the equation."""

import math
import re
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np

from chfdm_cli import limits
from chfdm_cli.config.advice import NO_NOISE_ADVICE, OWN_TERM_ADVICE
from chfdm_cli.config.schema import Config, Named
from chfdm_cli.config.section import Section
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.derivative import slope_where_defined
from chfdm_cli.expressions.parser import RESERVED_NAMES, Call
from chfdm_cli.expressions.spelling import plain_mathematics
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.boundaries import BOUNDARIES
from chfdm_cli.problem.grid import COORDINATES, Grid
from chfdm_cli.problem.noises import NOISES
from chfdm_cli.problem.problem import EQUATIONS

_RANDOM = dict.fromkeys(("rand", "randn"), Call(0))
_TAKEN = {*"uxyt", *_RANDOM, "energy", "mass", "at", "integral", "maximum", "minimum"}
_MOST_CHECKED = 256  # cells along each axis of a plane; a run checks all of its own


def problem_settings(top: Section, varied: Collection[str]) -> dict[str, Any]:
    """As keyword arguments of `Config`. From here on, expressions may use the parameters."""
    parameters = _parameters(top)
    length = top.field("length", "pi").real(limits.SMALLEST**0.5, limits.LARGEST**0.5)
    top.constants.setdefault("length", length)
    dimension = top.field("dimension", 1).whole(1, 2)
    coordinates, cutoff = COORDINATES[:dimension], top.optional("cutoff")
    noise = top.field("noise", "white").choice(list(NOISES), NO_NOISE_ADVICE)
    return {
        "parameters": parameters,
        "equation": top.field("equation", "cahn-hilliard").choice(list(EQUATIONS)),
        "length": length,
        "boundary": top.field("boundary", "dirichlet").choice(list(BOUNDARIES)),
        "dimension": dimension,
        "kappa": top.field("kappa", 1).real(limits.SMALLEST, limits.LARGEST),
        "mobility": _mobility(top),
        **_drift(top),
        "cutoff": cutoff and cutoff.real(limits.SMALLEST**0.5, 1e12),
        "sigma": top.required("sigma", "1 + 0.5*sin(u)").expression("u", (*coordinates, "t")),
        "u0": top.required("u0", "sin(x)").expression("x", coordinates[1:], _RANDOM),
        "noise": noise,
        "spectrum": _spectrum(top, noise, dimension, "noise" in map(str.lower, varied)),
    }


def refuse_undefined(top: Section, config: Config) -> None:
    """Refuse expressions that are not finite where the first step needs them."""
    problem = config.problem
    n = config.n if config.dimension == 1 else min(config.n, _MOST_CHECKED)
    grid = Grid(problem.domain.axes(n), config.m, config.T)
    initial, mesh = problem.initial(grid), grid.mesh()
    for key, values, variables in (
        ("u0", initial, mesh),
        ("sigma", config.sigma(initial, t=0.0, **mesh), {"u": initial}),
        ("f" if config.potential is None else "potential", config.f(initial), {"u": initial}),
        ("potential", (config.potential or config.f)(initial), {"u": initial}),
    ):
        if (bad := ~np.isfinite(values)).any():
            if key == "sigma":
                variables = {
                    **variables,
                    **{k: mesh[k] for k in mesh if k in config.sigma.tree.variables},
                }
            place = ", ".join(
                f"{name} = {np.broadcast_to(at, bad.shape)[bad][0]:.6g}"
                for name, at in variables.items()
            )
            top.field(key, "").refuse(
                f"{getattr(config, key)} is not finite at {place}, where the first step needs it. "
                "Use an expression that is defined there, and has no part that overflows"
            )
    try:
        problem.noise.check(grid)
    except InputError as error:
        raise InputError(f"{top.field('spectrum', '').entry.origin}: {error}") from None


def parameter_name(top: Section, spelling: str) -> str:
    """As expressions know it: in lower case, unless only its capitals set it apart, as E from e."""
    name = plain_mathematics(spelling).replace("λ", "lambda")
    cased = unicodedata.normalize("NFKC", spelling)
    return cased if _is_taken(top, name) and cased != cased.lower() else name


def _is_taken(top: Section, name: str) -> bool:
    in_spectrum = name in ("lambda", "j") and top.optional("spectrum") is not None
    return in_spectrum or name in RESERVED_NAMES or name in _TAKEN


def _parameters(top: Section) -> Named[float]:
    pairs = []
    for spelling, field in top.named("parameters", "`eps: 0.05`"):
        name = parameter_name(top, spelling)
        if not name.isidentifier():
            field.refuse("a name is letters, digits and _, and starts with a letter. Rename it")
        if name == "T":
            field.refuse("T already has a meaning: the final time. Rename it, as in Temp")
        if _is_taken(top, name):
            field.refuse(f"{name} already has a meaning in expressions. Rename it")
        top.constants[name] = field.real(-math.inf, math.inf)
        top.spellings.add(unicodedata.normalize("NFKC", spelling))
        pairs.append((spelling, top.constants[name]))
    return Named(tuple(pairs))


def _mobility(top: Section) -> float:
    given = top.field("mobility", 1)
    if re.search(r"\b[uxyt]\b", plain_mathematics(given.text, top.constants)):
        given.refuse(f"chfdm has only a constant mobility. Give a number. {OWN_TERM_ADVICE}")
    return given.real(limits.SMALLEST, limits.LARGEST)


def _drift(top: Section) -> dict[str, Expression | None]:
    if (given := top.optional("potential")) is None:
        slope = top.field("f", "u^3 - u").expression("u")
        if top.optional("f") is None:
            top.tell_default("potential", f"`f: {slope}`")
        return {"f": slope, "potential": None}
    if f := top.optional("f"):
        given.refuse(
            f"it cannot be combined with f ({f.entry.origin}), which is its slope. Keep one"
        )
    potential = given.expression("u")
    slope = Expression(
        f"({potential})'", slope_where_defined(potential.tree), constants=potential.constants
    )
    return {"f": slope, "potential": potential}


def _spectrum(top: Section, noise: str, dimension: int, noise_varies: bool) -> Expression | None:
    if NOISES[noise].by_mode:
        given = top.required("spectrum", "(1 + lambda)^-2")
    elif (optional := top.optional("spectrum")) is None:
        return None
    elif not noise_varies:
        optional.refuse(f"{noise} noise has none. Add `noise: coloured`, or leave it out")
    else:
        given = optional
    return given.expression("lambda", ("j",) if dimension == 1 else ())
