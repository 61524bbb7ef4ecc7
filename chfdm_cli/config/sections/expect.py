"""The section `expect`."""

from dataclasses import dataclass

from chfdm_cli.config.experiment_settings import Goal, observable_key
from chfdm_cli.expressions.tree import Expression


@dataclass(frozen=True)
class ExpectSection(Goal):
    identified_by_study = ("t", "tolerance", "budget", "of")

    of: Expression = observable_key("An observable, or the name of one", listed_before="t")


SECTION = ExpectSection
