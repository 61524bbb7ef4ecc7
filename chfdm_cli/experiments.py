"""Joins a study, the runner and the report. The commands and the API both come here."""

from dataclasses import replace

from chfdm_cli.errors import warn
from chfdm_cli.results.result import Result
from chfdm_cli.runner.run import Runner
from chfdm_cli.runner.study import Study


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


def with_plots(result: Result) -> Result:
    from chfdm_cli.report.plots import save_plots  # matplotlib takes half a second to import

    return replace(result, plots=save_plots(result))
