"""Carries out an experiment: once, or for each combination of the settings that `vary` lists.

Each run of a sweep is an ordinary result, which is reused, resumed and extended. The sweep's own
file joins their summaries, as `results/comparison.py` describes.
"""

from pathlib import Path
from typing import Any

from chfdm_cli.config.schema import Config
from chfdm_cli.config.variation import sweep_runs
from chfdm_cli.errors import ChfdmError, prefixing_warnings, warn
from chfdm_cli.experiment import Experiment
from chfdm_cli.results.comparison import Run, label_of, store_sweep
from chfdm_cli.results.layout import SWEEP, identity_text, result_path, text_hash
from chfdm_cli.results.result import Result
from chfdm_cli.runner.plan import Plan
from chfdm_cli.runner.run import Runner, reporting_disk_faults

Variant = tuple[dict[str, Any], Config]  # the varied settings of one run, and its whole config


def carry_out(experiment: Experiment, config: Config, runner: Runner) -> Result:
    """One run, or a sweep if the config varies anything. A run that fails stops no other."""
    if not config.vary:
        return experiment.run(config, runner)
    variants = sweep_runs(config)
    runs, errors = [], []
    for settings, run_config in variants:
        try:
            with prefixing_warnings(f"with {label_of(settings)}, "):
                result = experiment.run(run_config, runner)
            runs.append(Run(settings, experiment.for_sweep(run_config, result)))
        except ChfdmError as error:
            warn(f"the run with {label_of(settings)} failed: {error}")
            errors.append(error)
            runs.append(Run(settings, None, str(error)))
    if len(errors) == len(runs):
        raise type(errors[0])(f"every run of the sweep failed. The first: {errors[0]}")
    warnings = _duplicate_warnings(runs)
    for warning in warnings:
        warn(warning)
    files = [run.result.path for run in runs if run.result]
    identity = _identity(experiment, config, variants, files)
    path = result_path(runner.output, config.name, SWEEP, identity)
    with reporting_disk_faults(path):
        return store_sweep(path, identity, config, runs, warnings)


def plans_for(experiment: Experiment, config: Config, runner: Runner) -> tuple[Path, list[Plan]]:
    """For a dry run: the file that `carry_out` would report, and the work that it would do."""
    if not config.vary:
        plans = _plans_of_one_run(experiment, config, runner)
        return plans[-1].path, plans
    variants = sweep_runs(config)
    plans, files = [], []
    for number, (settings, run_config) in enumerate(variants, start=1):
        try:
            with prefixing_warnings(f"with {label_of(settings)}, "):
                plans += _plans_of_one_run(experiment, run_config, runner)
            files.append(plans[-1].path)
        except ChfdmError as error:
            if number == len(variants) and not files:  # every run would fail
                raise
            warn(f"the run with {label_of(settings)} would fail: {error}")
    identity = _identity(experiment, config, variants, files)
    return result_path(runner.output, config.name, SWEEP, identity), plans


def _plans_of_one_run(experiment: Experiment, config: Config, runner: Runner) -> list[Plan]:
    studies = experiment.planned_studies(config, runner)
    plans = [runner.plan(study) for study in studies]
    for warning in dict.fromkeys(text for study in studies for text in study.warnings()):
        warn(warning)
    return plans


def _identity(
    experiment: Experiment, config: Config, variants: list[Variant], files: list[Path]
) -> str:
    """The hash that names a sweep's file.

    It includes the sample counts, so a smaller sweep never replaces a larger one. If there is a
    user's scheme it includes the runs' `files` too, since only they tell its versions apart.
    """
    runs = [(settings, _run_identity(experiment, run_config)) for settings, run_config in variants]
    described: dict[str, Any] = {"runs": runs}
    if config._own_schemes:
        described["files"] = [path.name for path in files]
    return text_hash(identity_text(SWEEP, described))


def _run_identity(experiment: Experiment, config: Config) -> tuple[str, dict[str, Any], int] | None:
    try:
        study = experiment.study(config)
    except ChfdmError:
        return None
    return study.kind, study.identity(), study.samples


def _duplicate_warnings(runs: list[Run]) -> list[str]:
    """About the first two runs that are the same result, as they are if a key is misspelt."""
    seen: dict[tuple[Path, int], Run] = {}
    for run in runs:
        if run.result is None:
            continue
        key = (run.result.path, run.result.samples)
        if key in seen:
            advice = "Check its name"
            if "tolerance" in run.result.summary:
                advice = "With a tolerance, chfdm chooses the grids, the scheme and the samples"
            return [
                f"the runs with {seen[key].label} and with {run.label} are one and the same, so "
                f"what differs between them has no effect here. {advice}."
            ]
        seen[key] = run
    return []
