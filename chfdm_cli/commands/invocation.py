"""Carries out the options that the computing commands share."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import click

from chfdm_cli.commands.streams import tell
from chfdm_cli.config.entry import normal_key
from chfdm_cli.config.overrides import Override, parse_assignment
from chfdm_cli.config.own_scheme import scheme_from_file
from chfdm_cli.config.schema import Config
from chfdm_cli.config.variation import parse_variation, with_own_schemes
from chfdm_cli.errors import InputError
from chfdm_cli.experiment import Experiment
from chfdm_cli.report.drawing import with_plots
from chfdm_cli.report.summary import forecast_text, summary_text
from chfdm_cli.results.comparison import json_object, run_summaries
from chfdm_cli.results.sources import load, option_overrides, user_path
from chfdm_cli.runner.plan import forecast
from chfdm_cli.runner.run import Runner
from chfdm_cli.sweeps import carry_out, plans_for

_DEFAULT_CONFIG = "config.yaml"


@dataclass(frozen=True)
class Invocation:
    """One call of a computing command. Its fields are the options in `options.py`."""

    config: str | None
    output: str
    assignments: Sequence[str]
    variations: Sequence[str]
    scheme_from: Sequence[str]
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
        """The config's path, or None for the built-in example. A default is announced."""
        if self.config is not None:
            return self.config
        if Path(_DEFAULT_CONFIG).exists():
            source, description = _DEFAULT_CONFIG, f"./{_DEFAULT_CONFIG}"
        else:
            source, description = None, "the built-in example (`chfdm init` writes it out)"
        if not self.quiet:
            tell(f"Using {description}.")
        return source

    def overrides(self, section: str = "", **options: str | None) -> list[Override]:
        """Those of --set, of the named options and of --vary, in that order.

        Each of `options` that is not None overrides the key of that name in the config's `section`.
        """
        given = option_overrides(section, "--", samples=self.samples, seed=self.seed, **options)
        varied = list(map(parse_variation, self.variations))
        if len({normal_key(key) for key, _ in varied}) < len(varied):
            raise InputError("--vary names one key twice. List all of its values in one --vary.")
        return [*map(parse_assignment, self.assignments), *given, *varied]

    def load(self, section: str = "", **options: str | None) -> Config:
        return load(self.source(), self.overrides(section, **options))

    def carry_out(self, experiment: Experiment, config: Config) -> None:
        """Run, draw and print. The exit status is 1 if any run fails or falls short."""
        config = with_own_schemes(config, list(map(scheme_from_file, self.scheme_from)))
        if self.dry_run:
            path, plans = plans_for(experiment, config, self.runner)
            figures = {"file": str(path), "plots": [], **forecast(plans)}
            click.echo(json.dumps(figures, indent=2) if self.as_json else forecast_text(figures))
            return
        result = carry_out(experiment, config, self.runner)
        if not self.no_plot:
            result = with_plots(result)
        if self.as_json:
            click.echo(json.dumps(json_object(result), indent=2))
        elif not self.quiet:
            click.echo(summary_text(result))
        if any("failure" in run or experiment.falls_short(run) for run in run_summaries(result)):
            raise SystemExit(1)
