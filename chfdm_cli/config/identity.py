"""The config's share of a study's identity, which is all that decides its samples.

The identity's hash names a file, whose samples are reused and extended, so a missing key would
serve wrong samples. Hence a key is in the identity unless its declaration says why not. A key at
its default is left out, so that a new key leaves the names of stored files as they are. It follows
that a default must never change.
"""

from dataclasses import asdict, is_dataclass
from typing import Any

from chfdm_cli.config.entry import Entry
from chfdm_cli.config.given import Context
from chfdm_cli.config.keys import Key, Settings, declared
from chfdm_cli.config.named import Named
from chfdm_cli.config.problem_settings import side_length
from chfdm_cli.config.schema import Config
from chfdm_cli.config.section import Section
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.tree import Expression


def keys_identity(settings: Settings, config: Config) -> dict[str, Any]:
    """As JSON, the keys of `settings`, which is `config` itself or one of its sections."""
    identity = {}
    for name, key in declared(type(settings)).items():
        if key.not_in_identity or name in settings.identified_by_study:
            continue
        value = getattr(settings, name)
        identified = _identified(key, value, config)
        if key.identified_even_at_default or not _is_default(key, identified, config):
            identity[name] = identified
        if config.potential is not None and _uses_energy(value):
            # f decides the paths, but leaves the constant in the energy open.
            identity["potential"] = config.potential.canonical()
    return identity


def _identified(key: Key, value: Any, config: Config) -> Any:
    if value is not None and key.identified_by is not None:
        return key.identified_by(value, config)
    return _canonical(value, config)


def _canonical(value: Any, config: Config) -> Any:
    """The same JSON, however the value was spelt."""
    if isinstance(value, Expression):
        return value.canonical()
    if isinstance(value, Settings):
        return keys_identity(value, config)
    if isinstance(value, Named):
        return {name: _canonical(item, config) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_canonical(item, config) for item in value]
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    return value


def _is_default(key: Key, identified: Any, config: Config) -> bool:
    """Only a fixed default counts: a function could follow a key that is not in the identity."""
    if callable(key.default):
        return False
    if key.default is None:
        return identified is None or identified == {}
    empty = Section(
        Entry(None, ""), [key.name], Context(constants={"length": side_length(config, "x")})
    )
    try:
        default = key.value(empty, config)
    except InputError:  # this config could not have had the default
        return False
    return bool(identified == _identified(key, default, config))


def _uses_energy(value: Any) -> bool:
    if isinstance(value, Named):
        return any(map(_uses_energy, value.values()))
    return isinstance(value, Expression) and any(term.name == "energy" for term in value.terms)
