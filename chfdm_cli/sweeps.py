"""Runs an experiment for each combination of the varied settings, and joins the results."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from chfdm_cli.config.schema import AXES, Config
from chfdm_cli.config.variation import sweep_runs
from chfdm_cli.errors import ChfdmError, prefixing_warnings, warn
from chfdm_cli.experiments import Experiment
from chfdm_cli.results.comparison import Run, label_of, store_sweep
from chfdm_cli.results.layout import SWEEP, identity_text, result_path, text_hash
from chfdm_cli.results.result import Result
from chfdm_cli.runner.plan import Plan
from chfdm_cli.runner.run import Runner, reporting_disk_faults

_TRIAL_SECONDS = 0.06


def carry_out(experiment: Experiment, config: Config, runner: Runner) -> Result:
    """One run, or a sweep if the config varies anything."""
    if not config.vary:
        return experiment.run(config, runner)
    variants, runs, errors = sweep_runs(config), [], []
    for settings, own in variants:
        try:
            with prefixing_warnings(f"with {label_of(settings)}, "):
                result = experiment.run(own, runner)
            runs.append(Run(settings, _timed(own, result) if own.compare_with else result))
        except ChfdmError as error:
            warn(f"the run with {label_of(settings)} failed: {error}")
            errors.append(error)
            runs.append(Run(settings, None, str(error)))
    if len(errors) == len(runs):
        raise type(errors[0])(f"every run of the sweep failed. The first: {errors[0]}")
    for warning in (twins := _twin_warnings(runs)):
        warn(warning)
    files = [run.result.path for run in runs if run.result]
    path, identity = _address(experiment, config, variants, files, runner)
    with reporting_disk_faults(path):
        return store_sweep(path, identity, config, runs, twins)


def plans_for(experiment: Experiment, config: Config, runner: Runner) -> tuple[Path, list[Plan]]:
    """The file that `carry_out` would report, and the work that it would do."""
    variants, plans = sweep_runs(config) if config.vary else [({}, config)], []
    files = []
    for settings, own in variants:
        try:
            studies = (
                experiment.foreseen(own, runner) if experiment.foreseen else experiment.studies(own)
            )
            plans += [runner.plan(study) for study in studies]
            files.append(plans[-1].path)
        except ChfdmError as error:
            if not settings or (own is variants[-1][1] and not plans):
                raise
            warn(f"the run with {label_of(settings)} would fail: {error}")
            continue
        with prefixing_warnings(f"with {label_of(settings)}, " if settings else ""):
            for warning in dict.fromkeys(text for study in studies for text in study.warnings()):
                warn(warning)
    path = _address(experiment, config, variants, files, runner)[0] if config.vary else files[0]
    return path, plans


def _address(
    experiment: Experiment,
    config: Config,
    variants: list[tuple[dict[str, Any], Config]],
    files: list[Path],
    runner: Runner,
) -> tuple[Path, str]:
    """The sample counts are part of its name, so a smaller sweep never replaces a larger one.

    So are the runs' `files` if there is a user's scheme, since only they tell its versions apart.
    """

    def described(own: Config) -> Any:
        try:
            study = experiment.studies(own)[-1]
        except ChfdmError:
            return None
        return study.kind, study.identity(), study.samples

    runs = [(settings, described(own)) for settings, own in variants]
    names = {"files": [path.name for path in files]} if config._own_schemes else {}
    identity = text_hash(identity_text(SWEEP, {"runs": runs, **names}))
    return result_path(runner.output, config.name, SWEEP, identity), identity


def _timed(config: Config, result: Result) -> Result:
    """Add each level's solver time. It is no part of the run's own file, which must repeat."""
    from chfdm_cli.studies.base import seconds_per_step

    summary = dict(result.summary)
    for axis in summary.keys() & {*AXES}:
        grids = (
            replace(config.grid.with_n(level["n"]), m=level["m"])
            for level in summary[axis]["levels"]
        )
        levels = [
            level | {"seconds": grid.m * seconds_per_step(config, grid, _TRIAL_SECONDS)}
            for level, grid in zip(summary[axis]["levels"], grids, strict=True)
        ]
        summary[axis] = summary[axis] | {"levels": levels}
    return replace(result, summary=summary)


def _twin_warnings(runs: list[Run]) -> list[str]:
    first: dict[Any, Run] = {}
    for run in runs:
        if (
            run.result
            and (twin := first.setdefault((run.result.path, run.result.samples), run)) is not run
        ):
            advice = "Check its name"
            if "tolerance" in run.result.summary:
                advice = "With a tolerance, chfdm chooses the grids, the scheme and the samples"
            return [
                f"the runs with {twin.label} and with {run.label} are one and the same, so what "
                f"differs between them has no effect here. {advice}."
            ]
    return []
