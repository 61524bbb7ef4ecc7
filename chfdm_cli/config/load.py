"""From a file, a text or a mapping to a config."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib import resources
from pathlib import Path

from chfdm_cli.config.build import build_config
from chfdm_cli.config.decoding import read_text
from chfdm_cli.config.document import read_yaml
from chfdm_cli.config.entry import Entry, from_python, inner_entries, normal_key, to_python
from chfdm_cli.config.overrides import Override, apply_overrides, with_fallbacks
from chfdm_cli.config.ranges import with_ranges_expanded
from chfdm_cli.config.schema import Config
from chfdm_cli.config.start import Opener, keeping_the_step, open_nothing, opened, with_each_start
from chfdm_cli.config.user_names import with_null_words_as_names, with_parameter_keys
from chfdm_cli.errors import InputError

_EXAMPLES = resources.files("chfdm_cli.config") / "examples"


def example_titles() -> dict[str, str]:
    """The shipped examples, each with its first line."""
    names = (file.name for file in _EXAMPLES.iterdir() if not file.name.startswith("."))
    stems = sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))
    return {stem: example_text(stem).partition("\n")[0].removeprefix("# ") for stem in stems}


def example_text(name: str = "default") -> str:
    return (_EXAMPLES / f"{name}.yaml").read_text(encoding="utf-8")


def example_config(overrides: Sequence[Override] = (), opener: Opener = open_nothing) -> Config:
    return config_from_text(example_text(), "the built-in example", "example", overrides, opener)


def config_from_file(
    path: Path, overrides: Sequence[Override] = (), opener: Opener = open_nothing
) -> Config:
    return config_from_text(read_text(path), str(path), path.stem, overrides, opener, path.parent)


def config_from_text(
    text: str,
    source: str,
    name: str,
    overrides: Sequence[Override] = (),
    opener: Opener = open_nothing,
    folder: Path = Path(),
) -> Config:
    """A path in the text is taken from `folder`."""
    settings = read_yaml(text, lambda line: f"{source}, line {line}")
    if isinstance(settings.content, dict):
        settings.content = with_each_start(settings.content, partial(replace, folder=folder))
    return _resolve(replace(settings, origin=source), name, overrides, opener)


def config_from_mapping(
    mapping: Mapping[str, object], overrides: Sequence[Override] = (), opener: Opener = open_nothing
) -> Config:
    return _resolve(from_python(mapping, "the mapping"), "config", overrides, opener)


def config_from_config(
    config: Config, source: str, overrides: Sequence[Override] = (), opener: Opener = open_nothing
) -> Config:
    settings = from_python(config._settings(), source)
    resolved = _resolve(settings, config.name, overrides, opener)
    return replace(resolved, _own_schemes=config._own_schemes)


def _resolve(settings: Entry, name: str, overrides: Sequence[Override], opener: Opener) -> Config:
    """Apply the overrides, open any starts, expand a sweep's ranges, and read the keys."""
    if not isinstance(settings.content, dict | None):
        return build_config(settings, name)  # which refuses it
    written, overrides = with_parameter_keys(settings.content or {}, overrides)
    content = with_each_start(apply_overrides(written, overrides), partial(opened, opener))
    if not content:
        raise InputError(f"{settings.origin}: it has no settings. `chfdm init` writes an example.")
    if varied := inner_entries(content, "vary"):
        varied = {key: with_ranges_expanded(values) for key, values in varied.items()}
        content["vary"] = replace(content["vary"], content=varied)
        # A key that is varied need not be given a second time: its first value stands in.
        firsts = [
            (values.spelling, values.content[0])
            for values in varied.values()
            if isinstance(values.content, list) and values.content
        ]
        content = with_fallbacks(content, firsts)
    content = keeping_the_step(content, written, [key for key, _ in overrides])
    config = build_config(with_null_words_as_names(replace(settings, content=content)), name)
    if config.vary:
        _refuse_unstorable(config, content["vary"].origin)
    return config


def _refuse_unstorable(config: Config, origin: str) -> None:
    """Refuse a sweep that would not be read back the same from a result.

    Its values are stored as they were written, and only its runs will check them.
    """
    stored = read_yaml(config.to_yaml(), lambda line: origin)
    varied = to_python(with_null_words_as_names(stored))["vary"]
    for key, values in config.vary.items():
        if normal_key(key) != "start" and varied.get(key) != values:  # starts have been opened
            raise InputError(
                f"{origin}: vary.{key}: {values!r:.60} holds text that no setting takes. "
                "For a key's default, give None in Python and null elsewhere."
            )
