"""The section `exit_time`."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from chfdm_cli import limits
from chfdm_cli.config.experiment_settings import COUNT_NOT_IN_IDENTITY
from chfdm_cli.config.given import Given
from chfdm_cli.config.keys import Settings, key
from chfdm_cli.config.observables import read_observable
from chfdm_cli.expressions.spelling import plain_mathematics
from chfdm_cli.expressions.tree import Expression

if TYPE_CHECKING:
    from chfdm_cli.config.schema import Config

METHODS = ("direct", "splitting")
_REPLICAS = 32
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()")  # a word that is no function
_KEEP_THEIR_MEANING = ("u", "x", "y", "z", "t", "and", "or", "not")


def _read_condition(given: Given, config: Config) -> Expression:
    """It may use the config's observables by name, as in `size > 1`."""
    taken = {*_KEEP_THEIR_MEANING, *given.context.constants}
    meanings = {name.lower(): f"({one.cased_text})" for name, one in config.observables.items()}

    def meaning(name: re.Match[str]) -> str:
        word = name[0]
        return word if taken & {word, word.lower()} else meanings.get(word.lower(), word)

    typed = plain_mathematics(given.text, {*config.observables, *given.context.spellings})
    spelt_out = _NAME.sub(meaning, typed)
    if spelt_out == typed:
        return read_observable(given, config)
    condition = read_observable(
        replace(given, entry=replace(given.entry, content=spelt_out)), config
    )
    text = plain_mathematics(given.text, given.context.constants)
    return replace(condition, text=text, cased_text=typed)


def _particles_if_used(particles: int, config: Config) -> int | None:
    return particles if config.section(ExitTimeSection).method == "splitting" else None


@dataclass(frozen=True)
class ExitTimeSection(Settings):
    when: Expression | None = key(
        "[The condition on observables that ends a path](exit-time.md), such as `mass > 0`",
        read=_read_condition,
        examples=("mass > 2.1", "mass > 2.2"),
        also_called=("condition", "until", "event"),
    )
    method: str = key(
        "`direct` or `splitting`",
        read=lambda given, config: given.choice(METHODS),
        default="direct",
        examples=METHODS,
    )
    samples: int | None = key(
        "The number of paths, or for `splitting` of replicas",
        read=lambda given, config: given.whole(1, limits.SAMPLES),
        default_text=f"`samples`, or for `splitting` {_REPLICAS}",
        examples=(5, 7),
        not_in_identity=COUNT_NOT_IN_IDENTITY,
    )
    particles: int = key(
        "For `splitting`, the paths in a replica",
        read=lambda given, config: given.whole(2, 2**20),
        default=320,
        examples=(8, 16),
        needs={"exit_time.method": "splitting"},
        identified_by=_particles_if_used,
    )

    def count(self, of_config: int) -> int:
        """How many samples to take, if the config's own count is this."""
        return self.samples or (_REPLICAS if self.method == "splitting" else of_config)


SECTION = ExitTimeSection
