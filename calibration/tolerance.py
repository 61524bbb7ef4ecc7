"""`density --tolerance` and `expect`, on random problems: the true error, and the stated one."""

import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import chfdm_cli as chfdm
from calibration.laws import Law
from calibration.problems import Problem, random_problem
from chfdm_cli.studies.multilevel.answer import Answer
from chfdm_cli.studies.multilevel.density import Density
from chfdm_cli.studies.multilevel.mean import Mean
from chfdm_cli.studies.multilevel.search import Fetch, Search

# The method's thresholds were chosen on seeds under 1,000, and never on these.
SEEDS = range(20_000, 20_320)
_BUDGET = 5e9  # a twentieth of the default, so that no problem takes minutes
# One problem in so many is run again, with this share of its tolerance and on this budget.
_STARVED_EVERY, _STARVED_TOLERANCE, _STARVED_BUDGET = 3, 1e-3, 1e9
_ROUND_OFF = 1e-15  # of the exact answers, where the true value is zero
# To pass: the share of answers within their bound, the share that reach their tolerance, and the
# largest true error among those, in tolerances.
_LEAST_WITHIN, _LEAST_REACHED, _MOST_ERROR = 0.95, 0.85, 2


@dataclass(frozen=True)
class Outcome:
    seed: int
    features: tuple[str, ...]
    starved: bool  # asked for far too much, on a small budget
    tolerance: float
    reached: bool = False
    stated: float = np.nan
    error: float = np.nan  # NaN if it was refused
    seconds: float = 0.0
    detail: Any = None  # the summary, or the refusal


def in_memory() -> Fetch:
    """Gives a level's rows, and computes only those that it has not given before."""
    stored = {}

    def fetch(level):
        key = repr(level.identity())
        old = stored.setdefault(key, level.compute(range(0)))
        if (count := len(old["sums"])) < level.rows:
            new = level.compute(range(count, level.rows))
            stored[key] = {name: np.concatenate([old[name], new[name]]) for name in new}
        return {name: rows[: level.rows] for name, rows in stored[key].items()}

    return fetch


def answered(problem: Problem, tolerance: float, budget: float) -> tuple[dict[str, Any], float]:
    """The summary, and the true error."""
    section = "expect" if problem.of else "density"
    asked = {
        f"{section}.tolerance": tolerance,
        f"{section}.budget": budget,
        "expect.of": problem.of,
    }
    config = chfdm.load_config(problem.settings, asked)
    quantity = Mean(config) if problem.of else Density(config)
    found = Answer(config, quantity, Search(quantity, in_memory()).run()).reduce({})
    if problem.of:
        return found.summary, abs(found.summary["value"] - problem.truth)
    y, pdf = (found.variables[name].values for name in ("y", "pdf"))
    return found.summary, problem.truth.distance(Law(y, pdf))


def outcome(seed: int, starved: bool = False) -> Outcome:
    problem, start = random_problem(seed), time.process_time()
    tolerance, budget = problem.tolerance, _BUDGET
    if starved:
        tolerance, budget = tolerance * _STARVED_TOLERANCE, _STARVED_BUDGET
    asked = Outcome(seed, problem.features, starved, tolerance)
    try:
        with warnings.catch_warnings(action="ignore", category=chfdm.ChfdmWarning):
            summary, error = answered(problem, tolerance, budget)
    except chfdm.ChfdmError as refusal:
        return replace(asked, detail=str(refusal))
    return replace(
        asked,
        reached=summary["reached"],
        stated=summary["error" if problem.of else "l1_error"],
        error=error,
        seconds=time.process_time() - start,
        detail=summary,
    )


def submitted(pool: Executor) -> Callable[[], tuple[str, int]]:
    """Start every problem, and return what waits for their report."""
    pending = [pool.submit(outcome, *job) for job in jobs()]
    return lambda: report(future.result() for future in pending)


def jobs(seeds: Sequence[int] = SEEDS) -> list[tuple[int, bool]]:
    """The arguments of `outcome`."""
    return [(seed, False) for seed in seeds] + [(seed, True) for seed in seeds[::_STARVED_EVERY]]


def report(outcomes: Iterable[Outcome]) -> tuple[str, int]:
    """The tables, and how many of the limits are missed."""
    outcomes = list(outcomes)
    ordinary = [one for one in outcomes if not one.starved]
    lines = ["| Problems | Count | Reached | Within | Median | Largest |", "|---" * 6 + "|"]
    features = sorted({feature for one in ordinary for feature in one.features}, key=str.lower)
    by_feature = [(name, [one for one in ordinary if name in one.features]) for name in features]
    for name, chosen in [*by_feature, ("All", ordinary)]:
        ratios = np.array([one.error / one.tolerance for one in chosen if one.reached] or [np.nan])
        reached, within = np.mean([one.reached for one in chosen]), np.mean(ratios <= 1)
        lines.append(
            f"| {name} | {len(chosen)} | {reached:.1%} | {within:.1%} | "
            f"{np.median(ratios):.2f} | {ratios.max():.2f} |"
        )
    # The limits apply to the last line, which is of all the problems.
    misses = [reached < _LEAST_REACHED, within < _LEAST_WITHIN, ratios.max() > _MOST_ERROR]

    lines += ["", "| Answers | Count | Stated error holds | Median | Largest |", "|---" * 5 + "|"]
    for name, wanted in (("Reached", True), ("Not reached", False)):
        chosen = [one for one in outcomes if one.reached == wanted and np.isfinite(one.error)]
        ratios = np.array([one.error / max(one.stated, _ROUND_OFF) for one in chosen] or [0])
        misses.append(np.mean(ratios <= 1) < _LEAST_WITHIN)
        lines.append(
            f"| {name} | {len(chosen)} | {np.mean(ratios <= 1):.1%} | {np.median(ratios):.2f} | "
            f"{ratios.max():.2f} |"
        )
    refused = sum(np.isnan(one.error) for one in ordinary)
    refused_when_starved = sum(np.isnan(one.error) for one in outcomes if one.starved)
    lines.append(f"\nRefused: {refused}, and {refused_when_starved} on the small budget.")
    return "\n".join(lines), int(sum(misses))
