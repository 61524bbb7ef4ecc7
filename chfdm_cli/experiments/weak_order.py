"""Errors in the mean of an observable, and their orders."""

from typing import Unpack

from chfdm_cli.api import RunOptions, run_experiment
from chfdm_cli.config.schema import Config
from chfdm_cli.experiment import Experiment, run_study
from chfdm_cli.experiments.ladders import with_solver_times
from chfdm_cli.results.result import Result
from chfdm_cli.results.sources import Source
from chfdm_cli.runner.run import Runner
from chfdm_cli.studies.ladders import chosen_axes
from chfdm_cli.studies.weak_order.study import WeakOrder, with_biases


class WeakOrderExperiment(Experiment):
    def __init__(self, axis: str) -> None:
        self.axes = chosen_axes(axis)

    def study(self, config: Config) -> WeakOrder:
        return WeakOrder(config, self.axes)

    def run(self, config: Config, runner: Runner) -> Result:
        """The bias of a reference with another method takes a ladder of that method, first."""
        return run_study(with_biases(self.study(config), runner), runner)

    def for_sweep(self, config: Config, result: Result) -> Result:
        return with_solver_times(config, result)


def weak_order(
    config: Source = None,
    *,
    of: str | None = None,
    axis: str = "both",
    **options: Unpack[RunOptions],
) -> Result:
    """Measure the errors in the mean of an observable at T, and their orders."""
    return run_experiment(WeakOrderExperiment(axis), config, options, "weak_order", of=of)
