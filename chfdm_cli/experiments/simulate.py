"""A Monte Carlo ensemble of paths."""

from typing import Unpack

from chfdm_cli.api import RunOptions, run_experiment
from chfdm_cli.config.schema import Config
from chfdm_cli.experiment import Experiment
from chfdm_cli.results.result import Result
from chfdm_cli.results.sources import Source
from chfdm_cli.runner.study import Study
from chfdm_cli.studies.ensemble import Ensemble


class SimulateExperiment(Experiment):
    def study(self, config: Config) -> Study:
        return Ensemble(config)


def simulate(config: Source = None, **options: Unpack[RunOptions]) -> Result:
    """Run an ensemble, or reuse or extend a stored one. `result["u"]` is (sample, time, x)."""
    return run_experiment(SimulateExperiment(), config, options)
