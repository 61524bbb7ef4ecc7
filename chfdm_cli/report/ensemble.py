"""What an ensemble's tables and figures both ask: is it one path, and what does it conserve?"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from chfdm_cli.report.tables.shared import coordinates
from chfdm_cli.results.result import Result


def is_one_path(result: Result) -> bool:
    """Whether it has one sample, or samples that are all the same."""
    # A run of a sweep has the sweep's config, so its own standard deviation has the last word.
    return result.samples == 1 or not (result.config.problem.is_random or result.summary["std"])


def conserved(result: Result) -> dict[str, float]:
    """The observables that change only by round-off, each with its largest change."""
    entries = result.summary.get("observables", {})
    changes = {name: entry.get("conserved_to") for name, entry in entries.items()}
    return {name: change for name, change in changes.items() if change is not None}


def conserved_by_all(runs: Sequence[Result]) -> dict[str, float]:
    by_run = [conserved(run) for run in runs]
    names = [name for name in by_run[0] if all(name in changes for changes in by_run)]
    return {name: max(changes[name] for changes in by_run) for name in names}


def conservation_texts(changes: dict[str, float]) -> list[str]:
    return [
        f"{name} is conserved to within {change:.2g}" if change else f"{name} is conserved exactly"
        for name, change in changes.items()
    ]


class Profile(NamedTuple):
    where: tuple[Any, ...]  # its index in an array (time, x, y…)
    name: str


def last_profile(result: Result) -> Profile:
    """u along x at the last saved time, through the point that the summary reports on."""
    where: list[Any] = [-1, slice(None)]
    name = f"u at t = {result.summary['t']:g}"
    for coordinate, at in coordinates(result.summary).items():
        if coordinate != "x":
            where.append(np.abs(result[coordinate] - at).argmin())
            name += f" and {coordinate} = {at:.4g}"
    return Profile(tuple(where), name)
