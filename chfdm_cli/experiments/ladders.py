"""What the experiments on ladders share: the computing time of each level, to compare methods."""

from dataclasses import replace
from typing import Any

from chfdm_cli.config.schema import AXES, Config
from chfdm_cli.results.result import Result
from chfdm_cli.solvers.noise import group_size
from chfdm_cli.studies.costs import seconds_per_step

_TRIAL_SECONDS = 0.06  # short, since every level of every run has a trial


def with_solver_times(config: Config, result: Result) -> Result:
    """If methods are being compared, give each level the `seconds` that one sample takes.

    A time is no part of the run's own file, which must be the same whenever it is computed.
    """
    if not config.compare_with:
        return result
    summary = dict(result.summary)
    for axis in AXES:
        if axis in summary:
            levels = [_timed(config, level) for level in summary[axis]["levels"]]
            summary[axis] = summary[axis] | {"levels": levels}
    return replace(result, summary=summary)


def _timed(config: Config, level: dict[str, Any]) -> dict[str, Any]:
    grid = replace(config.grid.with_n(level["n"]), m=level["m"])
    seconds = seconds_per_step(config, grid, group_size(grid), _TRIAL_SECONDS)
    return level | {"seconds": grid.m * seconds}
