"""The mean height of the highest point of u at the final time."""

from dataclasses import dataclass
from typing import Unpack

from chfdm_cli.studies.peak import Peak

from chfdm_cli.api import RunOptions, run_experiment
from chfdm_cli.config.schema import Config
from chfdm_cli.experiment import Experiment
from chfdm_cli.results.result import Result
from chfdm_cli.results.sources import Source


@dataclass(frozen=True)
class PeakExperiment(Experiment):
    absolute: bool

    def study(self, config: Config) -> Peak:
        return Peak(config, self.absolute)


def peak(config: Source = None, *, absolute: bool = False, **options: Unpack[RunOptions]) -> Result:
    """Find the mean height of the highest point of u(T), as `result.summary["mean"]`."""
    return run_experiment(PeakExperiment(absolute), config, options)
