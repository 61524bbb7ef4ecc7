"""How a config key is declared. A declaration is a field of a frozen dataclass:

    kappa: float = key(
        "κ, the coefficient of the gradient energy",
        read=lambda given, config: given.real(limits.SMALLEST, limits.LARGEST),
        default=1,
        examples=(0.5,),
    )

All else follows from it. The key is read and checked (`build.py`), stored with each result, open to
--set and --vary, part of the name of the samples (`identity.py`), listed in the manual
(`manual.py`), and changed by a test that looks for samples stored under a wrong name.

A key may depend on others. The `config` that its functions get is still being read, and reads any
key that it is asked for: `config.T` works, whatever the order of the declarations. It has only
keys, and no properties such as `grid`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, ParamSpec

from chfdm_cli.config.given import Given
from chfdm_cli.config.named import Named
from chfdm_cli.config.section import Section
from chfdm_cli.expressions.tree import Expression

if TYPE_CHECKING:
    from chfdm_cli.config.schema import Config

Arguments = ParamSpec("Arguments")


@dataclass
class Key:
    """A declaration. Most need only `meaning`, `read`, `default` and `examples`."""

    meaning: str  # for the manual, in Markdown

    # Exactly one of these three says how it is read.
    # From the written value, or the default, to the typed one. `Given` has a method for each type.
    read: Callable[[Given, Config], Any] | None = None
    # For a key that must see how its neighbours were written. It is always called, and applies any
    # `default` itself, with `Section.with_default`.
    rule: Callable[[Section, Config], Any] | None = None
    # For a section: the class that declares its keys.
    settings: type[Settings] | None = None

    # As a user would write it, or a function of the config that gives that. If it is None, so is
    # the value of a key that is left out. Every config reads every key, so it must suit them all.
    default: object | Callable[[Config], object] = None
    default_text: str = ""  # in words, where `default` is a function or None
    required: str = ""  # for a key that must be given: a value to suggest

    # Values other than the default, which suit a tiny problem with T = 1/4 on (0, π). The test of
    # file names tries them, with the other settings that the key `needs` to have any effect.
    examples: Sequence[object] = ()
    needs: Mapping[str, object] = field(default_factory=dict)

    # A key is part of the identity of the samples, unless this says why it need not be.
    not_in_identity: str = ""
    # From the value to what stands for it in the identity, if that is not the value itself.
    identified_by: Callable[[Any, Config], Any] | None = None
    # Only for the oldest keys. On a new one, it would rename every stored file.
    identified_even_at_default: bool = False

    store: Callable[[Any], Any] | None = None  # to YAML's types, if `plain` will not do
    takes_list: bool = False  # if so, --vary KEY=[1,2] is one value and not two
    # A key that this one replaces. An override of either drops the other, and only one is stored.
    instead_of: str = ""
    also_called: Sequence[str] = ()  # by other programs. These are refused, with "Did you mean…?"
    # Keys are stored in the order of their fields. This moves one in messages and in the manual.
    listed_before: str = ""

    name: str = field(default="", init=False)  # that of its field

    def __post_init__(self) -> None:
        ways = [way for way in (self.read, self.rule, self.settings) if way is not None]
        assert len(ways) == 1, f"give one of read, rule and settings for the key {self.meaning!r}"

    def value(self, section: Section, config: Config) -> Any:
        """Read it from the section that holds it."""
        if self.rule is not None:
            return self.rule(section, config)
        if self.settings is not None:
            inner = section.section(self.name, listed(self.settings))
            keys = declared(self.settings)
            return self.settings(**{name: keys[name].value(inner, config) for name in keys})
        assert self.read is not None
        given = self._given(section, config)
        return None if given is None else self.read(given, config)

    def _given(self, section: Section, config: Config) -> Given | None:
        if self.required:
            return section.required(self.name, self.required)
        default = self.default(config) if callable(self.default) else self.default
        if default is not None:
            return section.with_default(self.name, default)
        if self.default_text:
            section.note_default(self.name, self.default_text)
        return section.optional(self.name)


def _as_field(declare: Callable[Arguments, Key]) -> Callable[Arguments, Any]:
    def field_with_key(*arguments: Arguments.args, **options: Arguments.kwargs) -> Any:
        return field(metadata={"key": declare(*arguments, **options)})

    return field_with_key


key = _as_field(Key)  # takes the arguments of `Key`, and gives a dataclass field that carries it


@dataclass(frozen=True)
class Settings:
    """A config, or a section of one: a frozen dataclass whose fields are made by `key`."""

    # For the oldest sections only: keys that their studies put into the identity themselves, in
    # the forms that stored files are named by. A new key does not belong here.
    identified_by_study: ClassVar[tuple[str, ...]] = ()


def declared(settings: type[Settings]) -> dict[str, Key]:
    """The keys by name, in the order in which they are stored."""
    keys = {}
    for one in fields(settings):
        if "key" in one.metadata:
            keys[one.name] = one.metadata["key"]
            keys[one.name].name = one.name  # a field learns its name only after it is made
    return keys


def listed(settings: type[Settings]) -> tuple[str, ...]:
    """The keys' names, in the order in which they are shown to people."""
    names = list(declared(settings))
    for one in declared(settings).values():
        if one.listed_before:
            names.remove(one.name)
            names.insert(names.index(one.listed_before), one.name)
    return tuple(names)


def dotted_keys(settings: type[Settings]) -> dict[str, Key]:
    """Every key that takes a value, by its name in --set, such as `save.times`."""
    keys = {}
    for name in listed(settings):
        one = declared(settings)[name]
        if one.settings is None:
            keys[name] = one
        else:
            for inner_name, inner in dotted_keys(one.settings).items():
                keys[f"{name}.{inner_name}"] = inner
    return keys


def plain(value: Any) -> Any:
    """A typed value in YAML's types, so that it is read back the same."""
    if isinstance(value, Expression):
        return value.cased_text or value.text
    if isinstance(value, Named):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    if isinstance(value, Settings):
        return stored(value)
    return value


def stored(settings: Settings) -> dict[str, Any]:
    """Every key's value, in YAML's types."""
    keys = declared(type(settings))
    values = {name: (keys[name].store or plain)(getattr(settings, name)) for name in keys}
    for one in keys.values():
        if one.instead_of and getattr(settings, one.name) is not None:
            del values[one.instead_of]
    return values
