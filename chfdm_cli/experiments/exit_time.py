"""The law of the first step at which a condition on observables holds."""

from collections.abc import Sequence
from typing import Unpack

from chfdm_cli.api import RunOptions, run_experiment
from chfdm_cli.config.schema import Config
from chfdm_cli.config.sections.exit_time import ExitTimeSection
from chfdm_cli.experiment import Experiment, run_study
from chfdm_cli.results.result import Result
from chfdm_cli.results.sources import Source
from chfdm_cli.runner.run import Runner
from chfdm_cli.studies.exit_time.condition import ExitStudy
from chfdm_cli.studies.exit_time.direct import DirectExits


class ExitTimeExperiment(Experiment):
    def study(self, config: Config) -> ExitStudy:
        if config.section(ExitTimeSection).method == "splitting":
            from chfdm_cli.studies.exit_time.splitting import SplittingExits

            return SplittingExits(config)
        return DirectExits(config)

    def run(self, config: Config, runner: Runner) -> Result:
        return run_study(self._checked_study(config, runner), runner)

    def planned_studies(self, config: Config, runner: Runner) -> Sequence[ExitStudy]:
        return [self._checked_study(config, runner)]

    def _checked_study(self, config: Config, runner: Runner) -> ExitStudy:
        study = self.study(config)
        # The check holds u₀ in memory, so a run that cannot fit is refused first, by its plan.
        if runner.plan(study).missing:
            study.check()
        return study


def exit_time(
    config: Source = None,
    when: str | None = None,
    method: str | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Find the law of the first step at which the condition `when` holds, such as "mass > 0".

    `method` is "direct", or "splitting" for rare exits. `result.summary` has the `probability` of
    an exit by T, the `mean`, the `median` and the `rate`, or None where the data cannot give one.
    """
    return run_experiment(
        ExitTimeExperiment(), config, options, "exit_time", when=when, method=method
    )
