"""How the keys of the equation and its steps are read, where that takes more than a line."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from chfdm_cli import limits
from chfdm_cli.config.advice import OWN_SCHEME_ADVICE
from chfdm_cli.config.given import Given
from chfdm_cli.config.random_parameters import random_expression
from chfdm_cli.config.section import Section
from chfdm_cli.expressions.derivative import slope_where_defined
from chfdm_cli.expressions.tree import Expression, Node, number
from chfdm_cli.problem.boundaries import BOUNDARIES
from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.problem.noises import NOISES
from chfdm_cli.schemes import SCHEMES

if TYPE_CHECKING:
    from chfdm_cli.config.schema import Config

OWN_SCHEME = "own:"  # and the function's name: a config can say that much, and no more
DEFAULT_F = "u^3 - u"
INTERPRETATIONS = ("ito", "stratonovich")
Value = TypeVar("Value")


def coordinates(config: Config) -> tuple[str, ...]:
    return COORDINATES[: config.dimension]


def along(setting: Value | tuple[Value, ...], coordinate: str) -> Value:
    """One axis's value of a key that may have one for each."""
    return setting[COORDINATES.index(coordinate)] if isinstance(setting, tuple) else setting


def side_length(config: Config, coordinate: str) -> float:
    return along(config.length, coordinate)


def read_length(given: Given, config: Config) -> float | tuple[float, ...]:
    """If all sides are alike, later expressions may use `length`, unless that is a parameter."""

    def read(item: Given) -> float:
        return item.real(limits.SMALLEST**0.5, limits.LARGEST**0.5)

    is_list = isinstance(given.entry.content, list)  # if not, `dimension` need not be read yet
    length = given.per_axis(read, config.dimension) if is_list else read(given)
    if not isinstance(length, tuple):
        given.context.constants.setdefault("length", length)
    return length


@contextmanager
def length_along(section: Section, config: Config, coordinate: str) -> Iterator[None]:
    """While a key for one axis is read, `length` is that axis's."""
    constants = section.context.constants
    is_defined = "length" in constants
    constants.setdefault("length", side_length(config, coordinate))
    try:
        yield
    finally:
        if not is_defined:
            del constants["length"]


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


def read_function_of_all(given: Given, config: Config) -> Expression:
    """Of u, the place and the time."""
    return given.expression("u", (*coordinates(config), "t"))


def read_u0(top: Section, config: Config) -> Expression:
    """With a start it is only that one's name, and whatever tries to evaluate it fails."""
    if config.start is not None:
        given = top.optional("u0")
        if given and given.entry.origin.startswith("--set"):  # in a file, a start just replaces it
            given.refuse("the start replaces u0, so this would have no effect. Give one of them")
        return Expression(config.start.name, Node("start"), cased_text=config.start.name)
    first, *others = coordinates(config)
    return random_expression(top.required("u0", "sin(x)"), first, others)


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


def read_mobility(given: Given, config: Config) -> float | Expression:
    mobility = read_function_of_all(given, config)
    if others := sorted(mobility.tree.variables - {"variable"}):
        given.refuse(f"it may depend on u, but not on {others[0]}. Give a number, or use u alone")
    return given.real(limits.SMALLEST, limits.LARGEST) if mobility.tree.is_number else mobility


def read_wall_value(given: Given, config: Config) -> Expression:
    first, *others = coordinates(config)
    value = given.expression(first, (*others, "t"))
    has_walls = any(BOUNDARIES[along(config.boundary, name)].walls for name in coordinates(config))
    if unless_zero(value) and not has_walls and "boundary" not in map(str.lower, config.vary):
        given.refuse(
            "it is u on Dirichlet walls, and there are none. Leave it out, or use "
            "`boundary: dirichlet`"
        )
    return value


def read_interpretation(given: Given, config: Config) -> str:
    interpretation = given.choice(INTERPRETATIONS)
    if interpretation == "stratonovich" and NOISES[config.noise].on_faces:
        given.refuse(
            f"{config.noise} noise is read only in Itô's sense. Use `ito`, or another noise"
        )
    return interpretation


def unless_zero(term: Expression) -> Expression | None:
    return None if term.tree == number(0) else term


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
