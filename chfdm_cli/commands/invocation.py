"""Carries out the options that the computing commands share."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from chfdm_cli.commands.streams import tell
from chfdm_cli.config.overrides import Override, parse_assignment
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import warn
from chfdm_cli.experiments import run_study, with_plots
from chfdm_cli.report.summary import forecast_text, summary_text
from chfdm_cli.results.result import Result
from chfdm_cli.results.sources import load, option_overrides, user_path
from chfdm_cli.runner.plan import forecast
from chfdm_cli.runner.run import Runner
from chfdm_cli.runner.study import Study

_DEFAULT_CONFIG = "config.yaml"


@dataclass(frozen=True)
class Invocation:
    config: str | None
    output: str
    assignments: Sequence[str]
    samples: str | None
    seed: str | None
    workers: int | None
    scheduler: str | None
    wait: float
    no_plot: bool
    quiet: bool
    as_json: bool
    dry_run: bool

    @property
    def runner(self) -> Runner:
        output = user_path(self.output)
        return Runner(output, self.workers, self.scheduler, self.wait, progress=not self.quiet)

    def source(self) -> str | None:
        if self.config is not None:
            return self.config
        found = Path(_DEFAULT_CONFIG).exists()
        if not self.quiet:
            chosen = (
                f"./{_DEFAULT_CONFIG}"
                if found
                else "the built-in example (`chfdm init` writes it out)"
            )
            tell(f"Using {chosen}.")
        return _DEFAULT_CONFIG if found else None

    def overrides(self, section: str = "", **options: str | None) -> list[Override]:
        given = option_overrides(section, "--", samples=self.samples, seed=self.seed, **options)
        return [*map(parse_assignment, self.assignments), *given]

    def load(self, section: str = "", **options: str | None) -> Config:
        return load(self.source(), self.overrides(section, **options))

    def carry_out(self, study: Study) -> None:
        if self.dry_run:
            self.predict([study])
        else:
            self.report(run_study(study, self.runner))

    def predict(self, studies: Sequence[Study]) -> None:
        """The last study's file is the one reported."""
        plans = [self.runner.plan(study) for study in studies]
        for warning in dict.fromkeys(warning for study in studies for warning in study.warnings()):
            warn(warning)
        figures = {"file": str(plans[-1].path), "plots": [], **forecast(plans)}
        click.echo(json.dumps(figures, indent=2) if self.as_json else forecast_text(figures))

    def report(self, result: Result) -> None:
        if not self.no_plot:
            result = with_plots(result)
        if self.as_json:
            files: dict[str, Any] = {
                "file": str(result.path),
                "plots": list(map(str, result.plots)),
            }
            click.echo(json.dumps(files | {"computed": result.computed} | result.summary, indent=2))
        elif not self.quiet:
            click.echo(summary_text(result))
