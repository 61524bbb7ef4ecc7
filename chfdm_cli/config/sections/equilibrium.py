"""The section `equilibrium`."""

from dataclasses import dataclass

from chfdm_cli.config.experiment_settings import observable_key, samples_key
from chfdm_cli.config.keys import Settings
from chfdm_cli.expressions.tree import Expression


@dataclass(frozen=True)
class EquilibriumSection(Settings):
    of: Expression = observable_key("An observable, or the name of one")
    samples: int = samples_key()


SECTION = EquilibriumSection
