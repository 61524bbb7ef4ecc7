"""The runs of a sweep, and the user's own schemes among a config's choices."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from chfdm_cli import limits
from chfdm_cli.config.decoding import tidy
from chfdm_cli.config.entry import Entry, from_python, normal_key
from chfdm_cli.config.load import config_from_config
from chfdm_cli.config.overrides import Override, parse_assignment
from chfdm_cli.config.own_scheme import own_scheme
from chfdm_cli.config.ranges import split_at_commas
from chfdm_cli.config.schema import METHOD_KEYS, OWN_SCHEME, SAMPLE_KEYS, Config, Named
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.spelling import quoted
from chfdm_cli.schemes.own import OwnScheme

_TAKES_A_LIST = re.compile(r"save\.(times|x|y)|\w+\.(space\.n|time\.m)")


def parse_variation(variation: str) -> Override:
    """Read the KEY=A,B,C of --vary. Values split at commas outside brackets."""
    origin = f"--vary {quoted(variation)}"
    key, _, text = (part.strip() for part in tidy(variation).partition("="))
    values = split_at_commas(text)
    if len(values) == 1 and _is_bracketed_list(key, text):
        values = split_at_commas(text[1:-1])
    if not key or not all(values):
        raise InputError(f"{origin}: a key or a value is missing. Write it as --vary n=16,32,64.")
    entries = [replace(parse_assignment(f"{key}={value}")[1], origin=origin) for value in values]
    return f"vary.{key}", Entry(entries, origin)


def _is_bracketed_list(key: str, text: str) -> bool:
    """Whether brackets hold the values of the sweep, as in [0,1,2], and are not one value."""
    if text[:1] + text[-1:] not in ("[]", "()"):
        return False
    inner = split_at_commas(text[1:-1])
    if text[0] == "(":
        return len(inner) > 1
    return inner[0].startswith("[") or not _TAKES_A_LIST.fullmatch(normal_key(key))


def python_variations(vary: Any, scheme: Any) -> tuple[list[Override], list[OwnScheme]]:
    """From the arguments `vary` and `scheme`, either of which may hold functions."""
    own: dict[int, OwnScheme] = {}

    def named(value: Any) -> Any:
        if not callable(value) or hasattr(value, "tree"):
            return value
        if id(value) not in own:
            found = own_scheme(value)
            twins = sum(other.name.startswith(found.name) for other in own.values())
            own[id(value)] = replace(found, name=f"{found.name}_{twins + 1}") if twins else found
        return OWN_SCHEME + own[id(value)].name

    if not isinstance(vary, Mapping | None):
        raise InputError(f"vary is {vary!r:.60}. Give a mapping, such as {{'n': [16, 32]}}.")
    overrides = []
    for key, values in (vary or {}).items():
        if key == "scheme" and isinstance(values, Iterable) and not isinstance(values, str):
            values = list(itertools.islice(values, limits.VALUES))
            values = list(map(named, values))
        overrides.append((f"vary.{key}", from_python(values, "the argument vary")))
    if isinstance(scheme := named(scheme), str | None) and scheme is not None:
        is_own = scheme.startswith(OWN_SCHEME)
        overrides += [] if is_own else [("scheme", Entry(scheme, "the argument scheme"))]
    elif scheme is not None:
        raise InputError(f"scheme is {scheme!r:.60}. Give a function, or a scheme's name.")
    return overrides, list(own.values())


def with_own_schemes(config: Config, schemes: Sequence[OwnScheme]) -> Config:
    """One is the config's scheme. If that is varied, they join its values instead."""
    if not schemes:  # any that it brings along may have been edited since
        again = (own_scheme(old.function, old.name) for old in config._own_schemes)
        return replace(config, _own_schemes=tuple(again))
    names = {scheme.name: OWN_SCHEME + scheme.name for scheme in schemes}
    config = replace(config, _own_schemes=tuple(schemes))
    key = next((key for key in config.vary if normal_key(key) == "scheme"), None)
    if len(names) < len(schemes) or (key is None and len(schemes) > 1):
        raise InputError(
            "several schemes of your own need names that differ, and a sweep. Add "
            "--vary scheme=backward-euler to run them all beside that one."
        )
    if key is None:
        return replace(config, scheme=OWN_SCHEME + schemes[0].name)
    values = [
        names.get(value, value) if isinstance(value, str) else value for value in config.vary[key]
    ]
    values += [name for name in names.values() if name not in values]
    return replace(config, vary=Named(tuple({**config.vary, key: values}.items())))


def sweep_runs(config: Config) -> list[tuple[dict[str, Any], Config]]:
    """Each combination of the varied values, with its config. A bad value stops them all."""
    if (count := math.prod(map(len, config.vary.values()))) > limits.SWEEP_RUNS:
        sizes = " x ".join(f"{len(values):,} of {key}" for key, values in config.vary.items())
        raise InputError(
            f"the sweep has {count:,} runs ({sizes}), and the limit is {limits.SWEEP_RUNS}. "
            "Vary fewer values, or split it."
        )
    shared: dict[str, Any] = {"vary": None}
    varied = {normal_key(key): values for key, values in config.vary.items()}
    for key in varied.keys() & {*METHOD_KEYS} - {*(config.compare_with or ())}:
        shared[f"compare_with.{key}"] = _shared_value(config, key, varied[key])
    runs = []
    for values in itertools.product(*config.vary.values()):
        overrides = [(key, from_python(value, "the sweep")) for key, value in shared.items()]
        for key, value in zip(config.vary, values, strict=True):
            entry = from_python(value, f"the sweep's value of {key}")
            if normal_key(key) == "spectrum" and not _is_coloured(config, values):
                continue
            overrides += [
                (k, entry) for k in (SAMPLE_KEYS if normal_key(key) == "samples" else [key])
            ]
        run = config_from_config(config, "the sweep", overrides)
        if run.spectrum is not None and run.noise != "coloured":
            run = replace(run, spectrum=None)
        run.grid  # noqa: B018 (it refuses a scheme whose function is missing)
        runs.append((dict(zip(config.vary, map(_typed, values), strict=True)), run))
    return runs


def _is_coloured(config: Config, values: Sequence[Any]) -> bool:
    chosen = dict(zip(map(normal_key, config.vary), values, strict=True))
    return "noise" not in chosen or str(chosen["noise"]).strip().lower().startswith("colo")


def _shared_value(config: Config, key: str, values: list[Any]) -> Any:
    """For the reference: the config's own, unless that is a user's scheme or could blow up."""
    if key == "stabilisation":
        return values[0]
    own = getattr(config, key)
    return "backward-euler" if own.startswith(OWN_SCHEME) else own


def _typed(value: Any) -> Any:
    """Plain numbers as numbers, for JSON and for tables."""
    if isinstance(value, list):
        return list(map(_typed, value))
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    if not isinstance(value, str):
        return value
    for kind in (int, float):
        try:
            if math.isfinite(number := kind(value)):
                return number
        except ValueError:
            continue
    return value.removeprefix(OWN_SCHEME)
