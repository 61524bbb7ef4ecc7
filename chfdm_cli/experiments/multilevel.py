"""An answer to a tolerance, by multilevel Monte Carlo: `expect`, and `density --tolerance`.

The search chooses levels and their sample counts. Each level is a study, so the runner stores,
resumes and extends it. A last study, which solves nothing, stores the answer.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import warn
from chfdm_cli.experiment import Experiment, run_study
from chfdm_cli.results.result import Result
from chfdm_cli.runner.address import locate
from chfdm_cli.runner.plan import forecast
from chfdm_cli.runner.run import Runner
from chfdm_cli.runner.study import Study
from chfdm_cli.studies.multilevel.answer import Answer
from chfdm_cli.studies.multilevel.level import Level, samples_in
from chfdm_cli.studies.multilevel.quantity import Quantity
from chfdm_cli.studies.multilevel.search import Search, in_memory
from chfdm_cli.units import duration_text


@dataclass(frozen=True)
class MultilevelExperiment(Experiment):
    quantity_of_interest: Callable[[Config], Quantity[Any]]
    samples_given: bool  # whether the user asked for a sample count, which cannot be honoured

    def study(self, config: Config) -> Study:
        return Answer(config, self.quantity_of_interest(config))

    def run(self, config: Config, runner: Runner) -> Result:
        quantity = self.quantity_of_interest(config)
        if self.samples_given:
            warn("with a tolerance, chfdm chooses the sample counts, so yours is not used.")
        levels = _LevelRunner(runner)
        search = Search(quantity, levels.rows, levels.stored_rows, levels.announce)
        result = run_study(Answer(config, quantity, search.run()), runner)
        return replace(result, computed=min(levels.computed_samples, result.samples))

    def planned_studies(self, config: Config, runner: Runner) -> Sequence[Study]:
        search = Search(self.quantity_of_interest(config), in_memory)
        pilot = search.run(pilot_only=True)
        return [*search.expected_levels(pilot), self.study(config)]

    def falls_short(self, summary: Mapping[str, Any]) -> bool:
        return not summary["reached"]


@dataclass
class _LevelRunner:
    """Runs the levels that the search asks for, and counts the samples that were not yet stored."""

    runner: Runner
    computed_samples: int = 0

    def rows(self, level: Level) -> dict[str, Floats]:
        result = self.runner.run(level)
        reused_rows = level.rows - result.computed
        self.computed_samples += samples_in(level.rows) - samples_in(reused_rows)
        return {name: result[name] for name in level.axes}

    def stored_rows(self, level: Level) -> int:
        return locate(self.runner.output, level).samples()

    def announce(self, levels: Sequence[Study]) -> None:
        """Say how long the expected levels will take."""
        if not self.runner.progress:
            return
        seconds = forecast([self.runner.plan(level) for level in levels])["seconds"]
        if not seconds:
            return
        with suppress(AttributeError, OSError, ValueError):  # standard error is missing, or closed
            sys.stderr.write(
                f"The pilot expects {len(levels)} levels, and about "
                f"{duration_text(seconds)} of solving on this machine.\n"
            )
