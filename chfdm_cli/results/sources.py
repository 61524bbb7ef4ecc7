"""Loads a config from anything that can stand for one: a file, a mapping, a result or nothing."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from chfdm_cli.config.entry import from_python
from chfdm_cli.config.load import (
    config_from_config,
    config_from_file,
    config_from_mapping,
    example_config,
)
from chfdm_cli.config.overrides import Override
from chfdm_cli.config.schema import SAMPLE_KEYS, Config
from chfdm_cli.errors import InputError
from chfdm_cli.results.result import Result, looks_like_result, read_result
from chfdm_cli.results.start_files import open_start

Source = Config | Result | Mapping[str, Any] | str | os.PathLike[str] | None


def stored_source(source: Source) -> Result | None:
    """The result that `source` is or names, if any."""
    if isinstance(source, str | os.PathLike):
        path = user_path(source)
        return read_result(path) if looks_like_result(path) else None
    return source if isinstance(source, Result) else None


def load(source: Source, overrides: Sequence[Override] = ()) -> Config:
    """A result gives the config that made it, and None gives the built-in example."""
    stored = stored_source(source)
    if stored is not None:
        return config_from_config(
            stored.config, f"the config in {stored.path}", overrides, open_start
        )
    if source is None:
        return example_config(overrides, open_start)
    if isinstance(source, Config):
        return config_from_config(source, "the config", overrides, open_start)
    if isinstance(source, Mapping):
        return config_from_mapping(source, overrides, open_start)
    if isinstance(source, str | os.PathLike):
        return config_from_file(user_path(source), overrides, open_start)
    raise InputError(
        f"a {type(source).__name__} is not a config. Give a path, a mapping or a result."
    )


def load_for_density(source: Source, overrides: Sequence[Override], converge: bool) -> Config:
    """A stored ensemble is smoothed with all its samples, unless the overrides say otherwise."""
    stored = None if converge else stored_source(source)
    if stored is not None and stored.kind == "ensemble":
        prefix = "the ensemble's "
        defaults = option_overrides("density", prefix, samples=stored.samples, method="kde")
        config = load(stored, [*defaults, *overrides])
        if config.density.method != "conditional" and config.density.tolerance is None:
            return config
    return load(source, overrides)


def user_path(path: str | os.PathLike[str], role: str = "the path") -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"{role} is {path!r:.60}, which is not a path. Give a string or a Path.")
    return Path(os.path.expanduser(os.fsdecode(path)))


def option_overrides(section: str, prefix: str, **options: Any) -> list[Override]:
    """Overrides for the options that were given. Messages name each as `prefix` and its name.

    An option sets the key of its name in `section`, but for `samples` and `seed`.
    """
    overrides = []
    for name, value in options.items():
        if value is None:
            continue
        entry = from_python(value, prefix + name)
        if name == "samples":
            overrides += [(key, entry) for key in SAMPLE_KEYS]
        elif name == "seed":
            overrides.append(("seed", entry))
        else:
            overrides.append((f"{section}.{name}", entry))
    return overrides
