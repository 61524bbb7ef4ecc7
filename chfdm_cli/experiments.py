"""Joins a study, the runner and the report. The commands and the API both come here."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Axis, Config
from chfdm_cli.errors import warn
from chfdm_cli.forks import fork_safe_lock
from chfdm_cli.results.result import Result
from chfdm_cli.results.sources import Source
from chfdm_cli.runner.address import locate
from chfdm_cli.runner.plan import forecast
from chfdm_cli.runner.run import Runner
from chfdm_cli.runner.study import Study
from chfdm_cli.units import duration_text

if TYPE_CHECKING:
    from chfdm_cli.studies.multilevel.quantity import Quantity

# matplotlib's settings belong to the whole process, so figures are drawn one at a time.
_DRAWING = fork_safe_lock()


@dataclass(frozen=True)
class Experiment:
    """What a command does with one config."""

    studies: Callable[[Config], Sequence[Study]]  # those known beforehand; the last is reported
    run: Callable[[Config, Runner], Result]
    # For a dry run, if a pilot chooses other studies than those.
    foreseen: Callable[[Config, Runner], Sequence[Study]] | None = None


def one_study(make: Callable[[Config], Study]) -> Experiment:
    return Experiment(
        lambda config: [make(config)], lambda config, runner: run_study(make(config), runner)
    )


def weak_errors(axes: tuple[Axis, ...]) -> Experiment:
    from chfdm_cli.studies.weak_order.study import WeakOrder, with_biases

    return Experiment(
        lambda config: [WeakOrder(config, axes)],
        lambda config, runner: run_study(with_biases(WeakOrder(config, axes), runner), runner),
    )


def verification(only: Sequence[str]) -> Experiment:
    from chfdm_cli.studies.verify.claims import select_claims
    from chfdm_cli.studies.verify.verification import evidence_studies, gather, pending

    claims = select_claims(only)
    return Experiment(
        lambda config: [*(s for s, _ in evidence_studies(config, claims)), pending(config, claims)],
        lambda config, runner: run_study(gather(config, claims, runner), runner),
    )


def densities(source: Source, converge: bool, axis: str | None, counted: bool) -> Experiment:
    """A sweep may vary the tolerance, so each config chooses between the two ways."""
    from chfdm_cli.studies.density.choice import density_study

    def chosen(config: Config) -> Experiment:
        if config.density.tolerance is None or converge or axis:
            study = density_study(config, source, converge, axis)
            return Experiment(
                lambda _: [study],
                lambda _, runner: run_study(_with_window(study, runner), runner),
                lambda _, runner: [_with_window(study, runner)],
            )
        from chfdm_cli.studies.multilevel.density import Density

        return _to_tolerance(Density, counted)

    def foreseen(config: Config, runner: Runner) -> Sequence[Study]:
        pilot = chosen(config).foreseen
        assert pilot is not None
        return pilot(config, runner)

    return Experiment(
        lambda config: chosen(config).studies(config),
        lambda config, runner: chosen(config).run(config, runner),
        foreseen,
    )


def _with_window(study: Study, runner: Runner) -> Study:
    """Work that is stored along the whole path is carried on, whatever a pilot would choose."""
    from chfdm_cli.studies.density.conditional import ConditionalDensity
    from chfdm_cli.studies.density.sampling import window_start

    if not isinstance(study, ConditionalDensity):
        return study
    path = runner.plan(study).path
    if path.exists() or path.with_suffix(".partial").exists():
        return study
    return replace(study, start=window_start(study.config))


def expectation(counted: bool) -> Experiment:
    from chfdm_cli.studies.multilevel.mean import Mean

    return _to_tolerance(Mean, counted)


def _to_tolerance(ask: Callable[[Config], "Quantity[Any]"], counted: bool) -> Experiment:
    """`counted` is whether the user gave a number of samples."""
    from chfdm_cli.studies.multilevel.answer import Answer
    from chfdm_cli.studies.multilevel.level import Level, samples_in
    from chfdm_cli.studies.multilevel.search import Search, in_memory

    def run(config: Config, runner: Runner) -> Result:
        quantity, computed = ask(config), []
        if counted:
            warn("with a tolerance, chfdm chooses the sample counts, so yours is not used.")

        def fetch(level: Level) -> dict[str, Floats]:
            result = runner.run(level)
            computed.append(samples_in(level.rows) - samples_in(level.rows - result.computed))
            return {name: result[name] for name in level.axes}

        def foresee(levels: Sequence[Study]) -> None:
            if runner.progress and (figures := forecast([*map(runner.plan, levels)]))["seconds"]:
                _say(
                    f"The pilot expects {len(levels)} levels, and about "
                    f"{duration_text(figures['seconds'])} of solving on this machine."
                )

        search = Search(quantity, fetch, lambda one: locate(runner.output, one).samples(), foresee)
        result = run_study(Answer(config, quantity, search.run()), runner)
        return replace(result, computed=min(sum(computed), result.samples))

    def foreseen(config: Config, runner: Runner) -> Sequence[Study]:
        search = Search(ask(config), in_memory)
        return [*search.expected_levels(search.run(pilot_only=True)), Answer(config, ask(config))]

    return Experiment(lambda config: [Answer(config, ask(config))], run, foreseen)


def _say(news: str) -> None:
    with suppress(AttributeError, OSError, ValueError):  # standard error may be missing, or closed
        sys.stderr.write(news + "\n")


def run_study(study: Study, runner: Runner) -> Result:
    """Warn before the wait of all that can be known then, and of the rest after it."""
    runner.plan(study)
    for warning in (foreseen := study.warnings()):
        warn(warning)
    result = runner.run(study)
    for warning in result.summary["warnings"]:
        if warning not in foreseen:
            warn(warning)
    return result


def with_plots(result: Result, file_format: str = "png") -> Result:
    with _DRAWING:
        _import_matplotlib()  # only now, since it takes half a second
        from chfdm_cli.report.plots import save_plots

        paths = save_plots(result, file_format)
    return replace(result, _plot_names=tuple(path.name for path in paths))


def _import_matplotlib() -> None:
    """Its import fails if MPLBACKEND names a backend that is missing here, as a notebook's may be.

    Our figures need no backend, but the caller's own may.
    """
    if "matplotlib" in sys.modules or not (backend := os.environ.get("MPLBACKEND")):
        return
    del os.environ["MPLBACKEND"]
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend
