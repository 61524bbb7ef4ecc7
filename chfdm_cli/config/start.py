"""The key `start`: from what was written to a `Start`, and whether that suits the config.

Nothing here reads a file. Whoever loads a config supplies an `Opener`. The one for a config that
is stored in a result knows only that result's own starts, so opening a result follows no path.
In stored YAML a start is a *reference*: its name, and the hash of its content.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NoReturn

from chfdm_cli import limits
from chfdm_cli.config.entry import Entry, Held, inner_entries, normal_key
from chfdm_cli.config.given import Given
from chfdm_cli.config.problem_settings import along, coordinates
from chfdm_cli.config.section import Section
from chfdm_cli.problem.boundaries import BOUNDARIES
from chfdm_cli.problem.start import Start

if TYPE_CHECKING:
    from chfdm_cli.config.schema import Config

Opener = Callable[[Given], Start]
_REFERENCE = re.compile(r"(.*) sha256:([0-9a-f]{64})", re.DOTALL)
_SUFFIXES = (".npy", ".h5", ".hdf5")
_NOISE_STEPS = 2**32  # the generator counts steps in 32 bits


def reference_to(start: Start) -> str:
    return f"{start.name} sha256:{start.digest}"


def split_reference(text: str) -> tuple[str, str | None]:
    """The name and the hash. Any other text is a name without a hash."""
    found = _REFERENCE.fullmatch(text)
    return (found[1], found[2]) if found else (text, None)


def looks_like_start(entry: Entry) -> bool:
    """Rather than like a number. It tells the key from a parameter that is called `start`."""
    content = entry.content
    if isinstance(content, list):
        return any(map(looks_like_start, content))
    if isinstance(content, str):
        return content.lower().endswith(_SUFFIXES) or split_reference(content)[1] is not None
    return isinstance(content, Held)


def open_nothing(given: Given) -> NoReturn:
    given.refuse("no file is read for a config that is stored. Give the start again, with --set")


def with_each_start(
    settings: dict[str, Entry], change: Callable[[Entry], Entry]
) -> dict[str, Entry]:
    """Apply `change` to the config's start, and to each that it varies."""
    changed = dict(settings)
    if "start" in settings:
        changed["start"] = change(settings["start"])
    varied = inner_entries(settings, "vary")
    if "start" in varied and isinstance(items := varied["start"].content, list):
        starts = replace(varied["start"], content=list(map(change, items)))
        changed["vary"] = replace(settings["vary"], content=varied | {"start": starts})
    return changed


def opened(opener: Opener, entry: Entry) -> Entry:
    content = entry.content
    if content is None or _start_in(entry) is not None:
        return entry
    given = Given("start", entry)
    if not isinstance(content, str | Held):
        given.refuse(
            "it takes one .npy file or one result. For several, write --vary start=A.npy,B.npy"
        )
    return replace(entry, content=Held(opener(given)))


def keeping_the_step(
    settings: dict[str, Entry], before: dict[str, Entry], overridden: Sequence[str]
) -> dict[str, Entry]:
    """Going on from a result to a new T keeps τ, even if the config gave it as T and m."""
    keys = set(map(normal_key, overridden))
    start = _start_in(settings["start"]) if "start" in settings else None
    goes_on = start is not None and start.time > 0 and bool(keys & {"start", "vary.start"})
    sets_step = "tau" in settings or keys & {"m", "vary.m", "vary.tau"}
    if not goes_on or not keys & {"t", "vary.t"} or sets_step:
        return settings
    if not all(key in before and isinstance(before[key].content, str) for key in ("t", "m")):
        return settings
    tau = Entry(f"({before['t'].content})/({before['m'].content})", before["m"].origin)
    others = {key: entry for key, entry in settings.items() if key != "m"}
    return others | {"tau": replace(tau, spelling="tau")}


def _start_in(entry: Entry) -> Start | None:
    if isinstance(entry.content, Held) and isinstance(entry.content.value, Start):
        return entry.content.value
    return None


def read_start(top: Section, config: Config) -> Start | None:
    given = top.optional("start")
    if given is None:
        return None
    start = _start_in(given.entry) or open_nothing(given)
    if "u0" in map(normal_key, config.vary):
        given.refuse("it replaces u0, which the sweep varies. Leave one of them out")
    if start.domain is None:
        _check_shape(given, start, config)
    else:
        _check_lengths(given, start, config)
        if not config.vary:  # a sweep may vary T, and each of its runs checks its own
            _check_time(given, start, config)
    return start


def _check_shape(given: Given, start: Start, config: Config) -> None:
    names, shape = coordinates(config), start.values.shape
    walls = [BOUNDARIES[along(config.boundary, name)].walls for name in names]
    nodes = ", ".join(
        str(along(config.n, name) + wall) for name, wall in zip(names, walls, strict=True)
    )
    advice = (
        f"Give u at a grid's own points, which for this one is ({nodes}), or (samples, {nodes}) "
        "for a start of each sample's own"
    )
    if len(shape) - len(names) not in (0, 1):
        given.refuse(f"{start} has the shape {shape}, and `dimension` is {len(names)}. {advice}")
    for name, count, wall in zip(names, shape[-len(names) :], walls, strict=True):
        least, most = 2 + wall, limits.CELLS[len(names)] + wall
        if not least <= count <= most:
            given.refuse(
                f"{start} has the shape {shape}, but a grid has from {least} to {most:,} points "
                f"along {name}. {advice}"
            )


def _check_lengths(given: Given, start: Start, config: Config) -> None:
    assert start.domain is not None
    if start.domain.dimension != config.dimension:
        given.refuse(
            f"{start} has `dimension: {start.domain.dimension}`, and this config has "
            f"{config.dimension}. Use the same"
        )
    for name, side in zip(coordinates(config), start.domain.sides, strict=True):
        if not math.isclose(side.length, along(config.length, name), rel_tol=1e-12):
            given.refuse(
                f"{start} has the length {side.length:.15g} along {name}, and this config has "
                f"{along(config.length, name):.15g}. Use the same. To stretch its u over another "
                "domain, save that as a .npy file"
            )


def _check_time(given: Given, start: Start, config: Config) -> None:
    steps = start.time / config.T * config.m
    if steps >= config.m or round(steps) == config.m:
        given.refuse(
            f"{start} has reached t = {start.time:g}, and T is {config.T:g}. T counts from t = 0, "
            f"so choose a later one, as with --set T={2 * start.time:.15g}"
        )
    if round(steps) == 0 or abs(steps - round(steps)) > 1e-9 + 1e-14 * steps:  # beyond round-off
        given.refuse(
            f"{start} has reached t = {start.time:g}, which is {steps:.12g} steps of "
            f"tau = {config.T / config.m:g}. Steps count from t = 0, so choose a tau that divides "
            f"both that time and T, such as {start.time:.15g}/{math.ceil(steps)} if it divides T"
        )
    if start.used_steps + config.m - round(steps) > _NOISE_STEPS:
        given.refuse(
            f"its paths have taken {start.used_steps:,} steps, and a path has noise for "
            f"{_NOISE_STEPS:,}. Take fewer, or go on from its u as a .npy file, with another seed"
        )
