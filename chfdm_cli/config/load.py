"""From a file, a text or a mapping to a config."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path

from chfdm_cli.config.build import build_config
from chfdm_cli.config.decoding import read_text
from chfdm_cli.config.document import read_yaml
from chfdm_cli.config.entry import Entry, from_python
from chfdm_cli.config.overrides import Override, apply_overrides, with_fallbacks
from chfdm_cli.config.schema import Config

_EXAMPLES = resources.files("chfdm_cli.config") / "examples"


def example_titles() -> dict[str, str]:
    """The shipped examples, each with its first line."""
    names = (file.name for file in _EXAMPLES.iterdir() if not file.name.startswith("."))
    stems = sorted(name.removesuffix(".yaml") for name in names if name.endswith(".yaml"))
    return {stem: example_text(stem).partition("\n")[0].removeprefix("# ") for stem in stems}


def example_text(name: str = "default") -> str:
    return (_EXAMPLES / f"{name}.yaml").read_text(encoding="utf-8")


def example_config(overrides: Sequence[Override] = ()) -> Config:
    return config_from_text(example_text(), "the built-in example", "example", overrides)


def config_from_file(path: Path, overrides: Sequence[Override] = ()) -> Config:
    return config_from_text(read_text(path), str(path), path.stem, overrides)


def config_from_text(
    text: str, source: str, name: str, overrides: Sequence[Override] = ()
) -> Config:
    settings = read_yaml(text, lambda line: f"{source}, line {line}")
    return _resolve(replace(settings, origin=source), name, overrides)


def config_from_mapping(
    mapping: Mapping[str, object], overrides: Sequence[Override] = ()
) -> Config:
    return _resolve(from_python(mapping, "the mapping"), "config", overrides)


def config_from_config(config: Config, source: str, overrides: Sequence[Override] = ()) -> Config:
    settings = from_python(config._settings(), source)
    return replace(_resolve(settings, config.name, overrides), _own_schemes=config._own_schemes)


def _resolve(settings: Entry, name: str, overrides: Sequence[Override]) -> Config:
    if isinstance(settings.content, str | list):
        return build_config(settings, name)
    content = apply_overrides(settings.content or {}, list(overrides))
    # A key that is varied need not be given a second time.
    if "vary" in content and isinstance(varied := content["vary"].content, dict):
        firsts = [
            (values.spelling, values.content[0])
            for values in varied.values()
            if isinstance(values.content, list) and values.content
        ]
        content = with_fallbacks(content, firsts)
    return build_config(replace(settings, content=content), name)
