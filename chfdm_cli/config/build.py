"""From written entries to a checked `Config`, by reading each declared key."""

from functools import partial
from typing import Any, cast

import numpy as np

from chfdm_cli.config.entry import Entry, normal_key, to_python
from chfdm_cli.config.given import Context
from chfdm_cli.config.keys import declared
from chfdm_cli.config.parameters import parameter_name
from chfdm_cli.config.schema import DOTTED_KEYS, KEYS, Config
from chfdm_cli.config.section import Section, blank_warnings
from chfdm_cli.errors import InputError, warn
from chfdm_cli.problem.excursion import wall_values
from chfdm_cli.problem.grid import Grid

# These define the constants that the other keys' expressions may use.
_READ_FIRST = ("parameters", "length")


class _ConfigBeingRead:
    """Stands for the config in the declarations' functions. It reads a key when first asked."""

    def __init__(self, top: Section) -> None:
        self._top = top

    def __getattr__(self, name: str) -> Any:
        if name not in KEYS:
            raise AttributeError(f"a config that is being read has only its keys, and no {name}")
        value = declared(Config)[name].value(self._top, cast(Config, self))
        setattr(self, name, value)  # so it is read only once
        return value


def build_config(settings: Entry, name: str) -> Config:
    top = Section(settings, KEYS, Context(_other_names()))
    being_read = _ConfigBeingRead(top)
    values = {key: getattr(being_read, key) for key in (*_READ_FIRST, *KEYS)}
    written = _as_written(settings) if values["vary"] else {}
    config = Config(**values, name=name, _formulas=top.context.formulas, _written=written)
    for spelling, given in top.named("parameters", ""):
        if config.dimension == 3 and parameter_name(top, spelling) == "z":
            given.refuse("z is a coordinate in three dimensions. Rename it")
    _refuse_undefined(top, config)
    for message in blank_warnings(top):
        warn(message)
    _warn_of_unused_parameters(top)
    return config


def _other_names() -> dict[str, list[str]]:
    """What other programs call each key. They hold for a key of that name in any section."""
    other_names = {"reference": ["ref"]}  # of a ladder
    for dotted, key in DOTTED_KEYS.items():
        if dotted != key.name:  # written without its section
            other_names[dotted] = [normal_key(key.name)]
        if key.also_called:
            other_names.setdefault(normal_key(key.name), []).extend(key.also_called)
    return other_names


def _as_written(settings: Entry) -> dict[str, Any]:
    entries = settings.content if isinstance(settings.content, dict) else {}
    return {key: to_python(entries[normal_key(key)]) for key in KEYS if normal_key(key) in entries}


def _warn_of_unused_parameters(top: Section) -> None:
    """One that is set on the command line and never used is probably misspelt."""
    for name, given in top.named("parameters", ""):
        is_used = parameter_name(top, name) in top.context.used_constants
        if given.entry.origin.startswith("--set") and not is_used:
            warn(f"{given.entry.origin}: nothing uses the parameter {name}. Check its name.")


def _refuse_undefined(top: Section, config: Config) -> None:
    """Refuse expressions that are not finite where the first step needs them."""
    problem = config.problem
    grid = Grid(problem.domain.axes(config.n), config.m, config.T).thinned()  # a run checks all
    u, mesh = problem.initial(grid), grid.mesh()
    t = problem.start.time if problem.start else 0.0

    def check(key: str, values: Any, **variables: Any) -> None:
        bad = ~np.isfinite(values)
        if bad.any():
            place = ", ".join(
                f"{name} = {np.broadcast_to(at, bad.shape)[bad][0]:.6g}"
                for name, at in variables.items()
            )
            top.with_default(key, "").refuse(
                f"{getattr(config, key)} is not finite at {place}, where the first step needs it. "
                "Use an expression that is defined there, and has no part that overflows"
            )

    check("u0", u, **mesh)
    in_sigma = {name: mesh[name] for name in mesh if name in config.sigma.tree.variables}
    check("sigma", config.sigma(u, t=t, **mesh), u=u, **in_sigma)
    if problem.source is not None:
        in_source = {name: mesh[name] for name in mesh if name in problem.source.tree.variables}
        check("source", problem.source(u, t=t, **mesh), u=u, **in_source)
    if problem.mobility_in_u is not None:
        check("mobility", problem.mobility_in_u(u), u=u)
    if config.potential is None:
        check("f", config.f(u), u=u)
    else:
        check("potential", config.f(u), u=u)
        check("potential", config.potential(u), u=u)
    for key, check_on in (
        ("spectrum", problem.noise.check),
        ("wall_value", partial(wall_values, problem)),
    ):
        try:
            check_on(grid)
        except InputError as error:
            raise InputError(f"{top.with_default(key, '').entry.origin}: {error}") from None
