"""How the keys of the equation and its steps are read, where that takes more than a line."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

from chfdm_cli import limits
from chfdm_cli.config.advice import OWN_SCHEME_ADVICE, OWN_TERM_ADVICE
from chfdm_cli.config.given import Given
from chfdm_cli.config.section import Section
from chfdm_cli.expressions.derivative import slope_where_defined
from chfdm_cli.expressions.parser import Call
from chfdm_cli.expressions.spelling import plain_mathematics
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.problem.noises import NOISES
from chfdm_cli.schemes import SCHEMES

if TYPE_CHECKING:
    from chfdm_cli.config.schema import Config

OWN_SCHEME = "own:"  # and the function's name: a config can say that much, and no more
DEFAULT_F = "u^3 - u"


def coordinates(config: Config) -> tuple[str, ...]:
    return COORDINATES[: config.dimension]


def side_length(config: Config, coordinate: str) -> float:
    """Of the domain along x or y. All sides have the same length."""
    return config.length


def read_length(given: Given, config: Config) -> float:
    """From here on, expressions may use `length`, unless a parameter has that name."""
    length = given.real(limits.SMALLEST**0.5, limits.LARGEST**0.5)
    given.context.constants.setdefault("length", length)
    return length


def read_step_count(top: Section, config: Config) -> int:
    """From m, from tau, or from both if they agree."""
    final_time = config.T
    given_count = top.optional("m")
    if given_count and not top.optional("tau"):
        m = given_count.whole(1, limits.STEPS)
    else:
        given_size = top.required("tau", "2^-10")
        m = _steps_of_size(given_size, final_time, top.required("T", "").entry.origin)
        if given_count and given_count.whole(1, limits.STEPS) != m:
            given_count.refuse(
                f"{given_count.text} disagrees with tau ({given_size.entry.origin}), which gives "
                f"{m} steps. Keep one of them"
            )
    formulas = top.context.formulas
    if formulas.keys() & {"T", "tau", "m"}:
        # These follow a parameter. If both forms were stored, they would disagree when it changes.
        formulas["tau" if given_count else "m"] = None
    return m


def _steps_of_size(given: Given, final_time: float, origin_of_final_time: str) -> int:
    shortest = final_time / limits.STEPS
    tau = given.real(
        shortest,
        final_time,
        f"[{shortest:g}, {final_time:g}], which gives from 1 to {limits.STEPS:,} steps up to T",
    )
    ratio = final_time / tau
    m = round(ratio)
    if abs(ratio - m) > 1e-9 + 1e-14 * m:  # more than round-off
        fewer, more = math.floor(ratio), math.ceil(ratio)
        given.refuse(
            f"T/tau = {ratio:.12g} is not a whole number of steps, for T = {final_time:g} "
            f"({origin_of_final_time}). Use `tau: {final_time:.15g}/{fewer}` or "
            f"`tau: {final_time:.15g}/{more}` (that is, `m: {fewer}` or `m: {more}`), "
            f"or `T: {m * tau:.15g}`"
        )
    return m


def read_u0(given: Given, config: Config) -> Expression:
    first, *others = coordinates(config)
    return given.expression(first, others, calls={"rand": Call(0), "randn": Call(0)})


def read_f(top: Section, config: Config) -> Expression:
    """As it is given, or as the slope of the potential."""
    potential = config.potential
    if potential is None:
        return top.with_default("f", DEFAULT_F).expression("u")
    slope = slope_where_defined(potential.tree)
    return Expression(f"({potential})'", slope, constants=potential.constants)


def read_potential(top: Section, config: Config) -> Expression | None:
    given, f = top.optional("potential"), top.optional("f")
    if given is None:
        if f is None:
            top.note_default("potential", f"`f: {DEFAULT_F}`")
        return None
    if f is not None:
        given.refuse(
            f"it cannot be combined with f ({f.entry.origin}), which is its slope. Keep one"
        )
    return given.expression("u")


def read_mobility(given: Given, config: Config) -> float:
    if re.search(r"\b[uxyt]\b", plain_mathematics(given.text, given.context.constants)):
        given.refuse(f"chfdm has only a constant mobility. Give a number. {OWN_TERM_ADVICE}")
    return given.real(limits.SMALLEST, limits.LARGEST)


def read_spectrum(top: Section, config: Config) -> Expression | None:
    """Coloured noise needs one. Another noise may have one only in a sweep over the noise."""
    given = top.optional("spectrum")
    if NOISES[config.noise].by_mode:
        given = top.required("spectrum", "(1 + lambda)^-2")
    elif given is None:
        return None
    elif "noise" not in map(str.lower, config.vary):
        given.refuse(f"{config.noise} noise has none. Add `noise: coloured`, or leave it out")
    # Only on a line does one index j number the modes.
    return given.expression("lambda", ("j",) if config.dimension == 1 else ())


def read_scheme(given: Given, config: Config) -> str:
    if ".py" in given.text:
        given.refuse("a config never runs code. Give your own scheme with --scheme-from")
    if re.fullmatch(OWN_SCHEME + r"\w*", given.text):
        return given.text
    return given.choice(list(SCHEMES), OWN_SCHEME_ADVICE)


def effective_stabilisation(stabilisation: float, scheme: str) -> float:
    """An implicit scheme or a user's ignores it, so gives one result whatever its value."""
    if scheme.startswith(OWN_SCHEME) or SCHEMES[scheme].implicit_share:
        return 0.0
    return stabilisation
