"""The section `equilibrium`."""

from dataclasses import dataclass

from chfdm_cli import limits
from chfdm_cli.config.experiment_settings import observable_key, samples_key
from chfdm_cli.config.keys import Settings, key
from chfdm_cli.expressions.tree import Expression


@dataclass(frozen=True)
class EquilibriumSection(Settings):
    of: Expression = observable_key("An observable, or the name of one")
    burn_in: float | None = key(
        "The time that is [left out at the start of each chain](equilibrium.md#the-burn-in)",
        # The study compares it with T, so that other commands may run the config to a shorter T.
        read=lambda given, config: given.real(0, limits.LONGEST_TIME),
        default_text="chosen from the data",
        examples=(0, 0.125),
    )
    samples: int = samples_key()


SECTION = EquilibriumSection
