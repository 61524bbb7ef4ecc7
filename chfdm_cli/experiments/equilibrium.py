"""The stationary mean and law of an observable, from independent chains."""

from typing import Unpack

from chfdm_cli.api import RunOptions, run_experiment
from chfdm_cli.config.schema import Config
from chfdm_cli.experiment import Experiment
from chfdm_cli.results.result import Result
from chfdm_cli.results.sources import Source
from chfdm_cli.studies.equilibrium.study import Equilibrium


class EquilibriumExperiment(Experiment):
    def study(self, config: Config) -> Equilibrium:
        return Equilibrium(config)


def equilibrium(
    config: Source = None, *, of: str | None = None, **options: Unpack[RunOptions]
) -> Result:
    """Find an observable's stationary mean, as `result.summary["mean"]`, and its law."""
    return run_experiment(EquilibriumExperiment(), config, options, "equilibrium", of=of)
