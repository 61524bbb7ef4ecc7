"""The section `exit_time`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from chfdm_cli import limits
from chfdm_cli.config.experiment_settings import COUNT_NOT_IN_IDENTITY
from chfdm_cli.config.keys import Settings, key
from chfdm_cli.config.observables import read_condition
from chfdm_cli.expressions.tree import Expression

if TYPE_CHECKING:
    from chfdm_cli.config.schema import Config

METHODS = ("direct", "splitting")
_REPLICAS = 32


def _particles_if_used(particles: int, config: Config) -> int | None:
    return particles if config.section(ExitTimeSection).method == "splitting" else None


@dataclass(frozen=True)
class ExitTimeSection(Settings):
    when: Expression | None = key(
        "[The condition on observables that ends a path](exit-time.md), such as `mass > 0`",
        read=read_condition,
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
