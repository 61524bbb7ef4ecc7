"""Holds what was measured against the limits."""

import io
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import redirect_stdout
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy.stats import binom

from calibration.measure import Case, Check, Coverage, StatedError, measured

HEADING = "| Case | Interval | Runs | Warned | Covered | Worst | Shortfall |\n" + "|---" * 7 + "|"
_LEAST, _EASY_LEAST, _EASY_MOST, _EASY_WARNED, _FACTOR = 0.9, 0.93, 0.98, 0.05, 1.5


@dataclass(frozen=True)
class Row:
    cells: Sequence[str]
    shortfalls: Sequence[str]

    def __str__(self) -> str:
        return "| " + " | ".join([*self.cells, "; ".join(self.shortfalls)]) + " |"


def started(part: ModuleType, pool: Executor) -> list[Callable[[], tuple[str, int]]]:
    """For each piece of a part, what waits for its text and its count of shortfalls."""
    if hasattr(part, "CASES"):
        return [pool.submit(case_report, case).result for case in part.CASES]
    if hasattr(part, "submitted"):
        return [part.submitted(pool)]
    return [pool.submit(printed_report, part.main).result]


def case_report(case: Case) -> tuple[str, int]:
    """Its rows, and how many of them fall short."""
    rows = list(judged(case, measured(case)))
    return "\n".join(map(str, rows)), sum(bool(row.shortfalls) for row in rows)


def printed_report(main: Callable[[], bool]) -> tuple[str, int]:
    with redirect_stdout(io.StringIO()) as text:
        well = main()
    return text.getvalue(), int(not well)


def judged(case: Case, runs: Sequence[Sequence[Check]], chance: float = 0.01) -> Iterator[Row]:
    """`chance` is how often a share that is exactly at its limit is called a shortfall."""
    for kind in dict.fromkeys(check.kind for run in runs for check in run):
        own = [found for run in runs if (found := [check for check in run if check.kind == kind])]
        trusted = [found for run in own if (found := [check for check in run if check.reliable])]
        warned = np.mean([not all(check.reliable for check in run) for run in own])
        if not trusted:
            figures, shortfalls = ["-", "-"], []
        elif isinstance(own[0][0], Coverage):
            figures, shortfalls = _coverage(trusted, case.easy, chance)
        else:
            figures, shortfalls = _stated_error(trusted)
        if case.easy and _below(1 - warned, len(own), 1 - _EASY_WARNED, chance):
            shortfalls.append("warns too often")
        name = f"{case.name}, {case.samples:,} samples" + " (easy)" * case.easy
        yield Row([name, kind, str(len(own)), f"{warned:.1%}", *figures], shortfalls)


def _below(share: float, runs: int, limit: float, chance: float) -> bool:
    """Whether a share of so many runs is under the limit by more than chance explains."""
    return bool(binom.cdf(round(share * runs), runs, limit) < chance)


def _coverage(
    runs: Sequence[Sequence[Coverage]], easy: bool, chance: float
) -> tuple[list[str], list[str]]:
    hits: dict[object, list[bool]] = {}
    for check in (check for run in runs for check in run):
        hits.setdefault(check.which, []).append(check.covers)
    share = np.concatenate(list(hits.values())).mean()
    worst = min(hits.values(), key=lambda own: binom.cdf(sum(own), len(own), 0.95))
    shortfalls = [
        f"{which} covers {sum(own)} of {len(own)}"
        for which, own in hits.items()
        if _below(np.mean(own), len(own), _LEAST, chance)
    ]
    if _below(share, len(runs), _EASY_LEAST if easy else _LEAST, chance):
        shortfalls.append("too narrow")
    if easy and _below(1 - share, len(runs), 1 - _EASY_MOST, chance):
        shortfalls.append("too wide")
    return [f"{share:.1%}", f"{sum(worst)}/{len(worst)}"], shortfalls


def _stated_error(runs: Sequence[Sequence[StatedError]]) -> tuple[list[str], list[str]]:
    stated, truth = np.mean([(check.stated, check.truth) for run in runs for check in run], axis=0)
    within = 1 / _FACTOR <= stated / truth <= _FACTOR
    return [f"{stated / truth:.2f} of the true", "-"], [] if within else ["misstated"]
