"""From a file, a text or a mapping to a config."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path

from chfdm_cli.config.build import build_config
from chfdm_cli.config.decoding import read_text
from chfdm_cli.config.document import read_yaml
from chfdm_cli.config.entry import Entry, from_python
from chfdm_cli.config.overrides import Override, apply_overrides
from chfdm_cli.config.schema import Config


def example_text() -> str:
    return resources.files("chfdm_cli.config").joinpath("example.yaml").read_text(encoding="utf-8")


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


def _resolve(settings: Entry, name: str, overrides: Sequence[Override]) -> Config:
    if overrides and not isinstance(settings.content, str | list):
        settings = replace(
            settings, content=apply_overrides(settings.content or {}, list(overrides))
        )
    return build_config(settings, name)
