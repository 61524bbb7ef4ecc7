"""The mean of an observable for the equation itself, to a tolerance."""

from typing import Unpack

from chfdm_cli.api import RunOptions, run_experiment
from chfdm_cli.experiments.multilevel import MultilevelExperiment
from chfdm_cli.results.result import Result
from chfdm_cli.results.sources import Source
from chfdm_cli.studies.multilevel.mean import Mean


class ExpectExperiment(MultilevelExperiment):
    def __init__(self, samples_given: bool) -> None:
        super().__init__(Mean, samples_given)


def expect(
    config: Source = None,
    *,
    of: str | None = None,
    t: float | str | None = None,
    tolerance: float | str | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Find the equation's own mean of an observable, as `result.summary["value"]`."""
    experiment = ExpectExperiment(samples_given=options.get("samples") is not None)
    return run_experiment(experiment, config, options, "expect", of=of, t=t, tolerance=tolerance)
