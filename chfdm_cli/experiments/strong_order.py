"""Strong errors against a fine reference on the same noise, and their orders."""

from typing import Unpack

from chfdm_cli.api import RunOptions, run_experiment
from chfdm_cli.config.schema import Config
from chfdm_cli.experiment import Experiment
from chfdm_cli.experiments.ladders import with_solver_times
from chfdm_cli.results.result import Result
from chfdm_cli.results.sources import Source
from chfdm_cli.runner.study import Study
from chfdm_cli.studies.ladders import chosen_axes
from chfdm_cli.studies.strong_order.study import StrongOrder


class StrongOrderExperiment(Experiment):
    def __init__(self, axis: str) -> None:
        self.axes = chosen_axes(axis)

    def study(self, config: Config) -> Study:
        return StrongOrder(config, self.axes)

    def for_sweep(self, config: Config, result: Result) -> Result:
        return with_solver_times(config, result)


def strong_order(
    config: Source = None,
    *,
    axis: str = "both",
    x: float | str | None = None,
    y: float | str | None = None,
    z: float | str | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Measure strong errors and orders. `result.summary["space"]["order"]` is one of them."""
    return run_experiment(
        StrongOrderExperiment(axis), config, options, "strong_order", x=x, y=y, z=z
    )
