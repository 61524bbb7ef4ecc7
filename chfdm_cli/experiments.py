"""Joins a study, the runner and the report. The commands and the API both come here."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from chfdm_cli.config.schema import Config
from chfdm_cli.errors import warn
from chfdm_cli.results.result import Result
from chfdm_cli.runner.run import Runner
from chfdm_cli.runner.study import Study

# matplotlib's settings belong to the whole process, so figures are drawn one at a time.
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Experiment:
    """What a command does with one config."""

    studies: Callable[[Config], Sequence[Study]]  # those known beforehand; the last is reported
    run: Callable[[Config, Runner], Result]


def one_study(make: Callable[[Config], Study]) -> Experiment:
    return Experiment(
        lambda config: [make(config)], lambda config, runner: run_study(make(config), runner)
    )


def verification(only: Sequence[str]) -> Experiment:
    from chfdm_cli.studies.verify.claims import select_claims
    from chfdm_cli.studies.verify.verification import evidence_studies, gather, pending

    claims = select_claims(only)
    return Experiment(
        lambda config: [*(s for s, _ in evidence_studies(config, claims)), pending(config, claims)],
        lambda config, runner: run_study(gather(config, claims, runner), runner),
    )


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
