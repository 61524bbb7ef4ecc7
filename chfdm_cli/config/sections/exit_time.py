"""The section `exit_time`."""

from dataclasses import dataclass

from chfdm_cli import limits
from chfdm_cli.config.experiment_settings import COUNT_NOT_IN_IDENTITY
from chfdm_cli.config.keys import Settings, key
from chfdm_cli.config.observables import read_observable
from chfdm_cli.expressions.tree import Expression

METHODS = ("direct", "splitting")
_REPLICAS = 32


@dataclass(frozen=True)
class ExitTimeSection(Settings):
    when: Expression | None = key(
        "The condition on observables that ends a path, such as `mass > 0`",
        read=read_observable,
        examples=("mass > 2.1", "mass > 2.2"),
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
        default=256,
        examples=(8, 16),
        needs={"exit_time.method": "splitting"},
    )

    def count(self, of_config: int) -> int:
        """How many samples to take, if the config's own count is this."""
        return self.samples or (_REPLICAS if self.method == "splitting" else of_config)


SECTION = ExitTimeSection
