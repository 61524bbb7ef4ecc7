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
from chfdm_cli.config.named import Named
from chfdm_cli.config.overrides import Override, names_coloured_noise, parse_assignment
from chfdm_cli.config.own_scheme import own_scheme
from chfdm_cli.config.ranges import split_at_commas
from chfdm_cli.config.schema import DOTTED_KEYS, METHOD_KEYS, OWN_SCHEME, SAMPLE_KEYS, Config
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.spelling import quoted
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.start import Start
from chfdm_cli.schemes.own import OwnScheme

_LIST_KEYS = {normal_key(dotted) for dotted, key in DOTTED_KEYS.items() if key.takes_list}
_LADDER_LEVELS = re.compile(r"\w+\.(space\.n|time\.m)")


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
    takes_list = normal_key(key) in _LIST_KEYS or _LADDER_LEVELS.fullmatch(normal_key(key))
    return inner[0].startswith("[") or not takes_list


def python_variations(vary: Any, scheme: Any) -> tuple[list[Override], list[OwnScheme]]:
    """From the arguments `vary` and `scheme`, either of which may hold functions."""
    own: dict[int, OwnScheme] = {}  # by the function's id

    def named(value: Any) -> Any:
        """A function becomes its name in a config. Any other value stays as it is."""
        if not callable(value) or isinstance(value, Expression):
            return value
        if id(value) not in own:
            new = own_scheme(value)
            namesakes = sum(other.name.startswith(new.name) for other in own.values())
            own[id(value)] = replace(new, name=f"{new.name}_{namesakes + 1}") if namesakes else new
        return OWN_SCHEME + own[id(value)].name

    if not isinstance(vary, Mapping | None):
        raise InputError(f"vary is {vary!r:.60}. Give a mapping, such as {{'n': [16, 32]}}.")
    overrides = []
    for key, values in (vary or {}).items():
        if key == "scheme" and isinstance(values, Iterable) and not isinstance(values, str):
            values = [named(value) for value in itertools.islice(values, limits.VALUES)]
        overrides.append((f"vary.{key}", from_python(values, "the argument vary", f"vary.{key}")))
    scheme = named(scheme)
    if isinstance(scheme, str):
        if not scheme.startswith(OWN_SCHEME):  # `with_own_schemes` sets a user's
            overrides.append(("scheme", Entry(scheme, "the argument scheme")))
    elif scheme is not None:
        raise InputError(f"scheme is {scheme!r:.60}. Give a function, or a scheme's name.")
    return overrides, list(own.values())


def with_own_schemes(config: Config, schemes: Sequence[OwnScheme]) -> Config:
    """Make a user's scheme the config's. If the scheme is varied, add them to its values."""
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
    vary = dict(config.vary)
    vary[key] = values
    return replace(config, vary=Named(tuple(vary.items())))


def sweep_runs(config: Config) -> list[tuple[dict[str, Any], Config]]:
    """Each combination of the varied values, with its config. A bad value stops them all."""
    count = math.prod(len(values) for values in config.vary.values())
    if count > limits.SWEEP_RUNS:
        sizes = " x ".join(f"{len(values):,} of {key}" for key, values in config.vary.items())
        raise InputError(
            f"the sweep has {count:,} runs ({sizes}), and the limit is {limits.SWEEP_RUNS}. "
            "Vary fewer values, or split it."
        )
    runs = []
    for values in itertools.product(*config.vary.values()):
        chosen = dict(zip(config.vary, values, strict=True))
        typed = {key: _typed(value) for key, value in chosen.items()}
        runs.append((typed, _run(config, chosen)))
    return runs


def _run(config: Config, chosen: Mapping[str, Any]) -> Config:
    """The config of one run, with the `chosen` value of each varied key."""
    overrides = [("vary", from_python(None, "the sweep"))]
    for key, value in _shared_reference(config).items():
        overrides.append((f"compare_with.{key}", from_python(value, "the sweep")))
    noises = [value for key, value in chosen.items() if normal_key(key) == "noise"]
    for key, value in chosen.items():
        entry = from_python(value, f"the sweep's value of {key}", key)
        if normal_key(key) == "samples":
            overrides += [(count, entry) for count in SAMPLE_KEYS]
        elif normal_key(key) != "spectrum" or all(map(names_coloured_noise, noises)):
            overrides.append((key, entry))
    run = config_from_config(config, "the sweep", overrides)
    if run.spectrum is not None and run.noise != "coloured":
        run = replace(run, spectrum=None)
    run.grid  # noqa: B018 (it refuses a scheme whose function is missing)
    return run


def _shared_reference(config: Config) -> dict[str, Any]:
    """Methods are compared against one reference. These are its settings, beside `compare_with`.

    Each is the config's, but for a user's scheme, and for the stabilisation: without the sweep's
    first, the reference could blow up.
    """
    shared = {}
    for spelling, values in config.vary.items():
        key = normal_key(spelling)
        if key not in METHOD_KEYS or key in (config.compare_with or ()):
            continue
        if key == "stabilisation":
            shared[key] = values[0]
        elif key == "scheme" and config.scheme.startswith(OWN_SCHEME):
            shared[key] = "backward-euler"
        else:
            shared[key] = getattr(config, key)
    return shared


def _typed(value: Any) -> Any:
    """Plain numbers as numbers, for JSON and for tables."""
    if isinstance(value, list):
        return list(map(_typed, value))
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    if isinstance(value, Start):
        return value.name
    if not isinstance(value, str):
        return value
    for kind in (int, float):
        try:
            if math.isfinite(number := kind(value)):
                return number
        except ValueError:
            continue
    return value.removeprefix(OWN_SCHEME)
