"""What an experiment is: the studies that a command runs for one config.

A `Study` is a pure function from samples to rows, and a reduction of them. An `Experiment` says
which studies to run, and may choose later ones from the results of earlier ones. The command and
the Python function both make one, and hand it to `sweeps.carry_out`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from chfdm_cli.config.schema import Config
from chfdm_cli.errors import warn
from chfdm_cli.registry import BY_KIND, MissingPart
from chfdm_cli.results.result import Result
from chfdm_cli.runner.run import Runner
from chfdm_cli.runner.study import Study


class Experiment(ABC):
    """An experiment of one study defines only `study`.

    It holds the options that are no config keys, such as --axis. It does not hold the config,
    since a sweep gives it several.
    """

    @abstractmethod
    def study(self, config: Config) -> Study:
        """The study whose result is reported, as far as it is known without solving anything."""

    def run(self, config: Config, runner: Runner) -> Result:
        return run_study(self.study(config), runner)

    def planned_studies(self, config: Config, runner: Runner) -> Sequence[Study]:
        """For a dry run: those that `run` would run, the reported one last. It may run a pilot."""
        return [self.study(config)]

    def falls_short(self, summary: Mapping[str, Any]) -> bool:
        """Whether a finished run missed its aim, so that the command's exit status is 1."""
        return False

    def for_sweep(self, config: Config, result: Result) -> Result:
        """A run's result, with anything that its sweep should hold and its own file should not."""
        return result


def run_study(study: Study, runner: Runner) -> Result:
    """Run the reported study. Warn before the wait of all that is known then, and of the rest
    after it."""
    if study.kind not in BY_KIND:  # its file could be written, but never opened
        raise MissingPart(
            f"the kind {study.kind!r} is not registered. Add it to the kinds of its experiment, "
            "in chfdm_cli/registry.py."
        )
    runner.plan(study)  # which refuses a run that cannot fit, before any warning
    early_warnings = study.warnings()
    for warning in early_warnings:
        warn(warning)
    result = runner.run(study)
    for warning in result.summary["warnings"]:
        if warning not in early_warnings:
            warn(warning)
    return result
