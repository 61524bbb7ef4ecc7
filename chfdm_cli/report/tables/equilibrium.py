"""The stationary mean of an observable. In a sweep of the method, also each run's bias."""

import math

import numpy as np

from chfdm_cli.config.entry import normal_key
from chfdm_cli.config.schema import METHOD_KEYS
from chfdm_cli.report.tables.base import Tables
from chfdm_cli.report.tables.comparison import comparison_table
from chfdm_cli.report.tables.shared import Record, Row, estimate, flattened, yes_or_no
from chfdm_cli.report.typesetting import Estimate, Table
from chfdm_cli.results.comparison import Run, runs_of
from chfdm_cli.results.result import Result

_COLUMNS = ("of", "mean", "ci", "reliable", "std", "burn_in", "autocorrelation_time", "mixed")
_FINER = {"tau": -1, "m": 1, "n": 1}  # the sign of a change that refines the grid


def equilibrium_tables(result: Result) -> list[Table]:
    summary, row = result.summary, _row(result)
    caption = f"The stationary law of {summary['of']}, with the 95% interval of its mean."
    notes = [f"The chains start in turn from {', '.join(summary['starts'])}."]
    return [Table(caption, list(row), [list(row.values())], notes)]


def _row(result: Result) -> Row:
    summary = result.summary
    return {
        "mean": estimate(summary, "mean"),
        "std": Estimate(summary["std"], digits=3),
        "autocorrelation time": Estimate(summary["autocorrelation_time"], digits=2),
        "burn-in": Estimate(summary["burn_in"]),
        "mixed": yes_or_no(summary["mixed"]),
    }


def reference_run(sweep: Result) -> Run | None:
    """If only the grid or the method is varied: the finest run, or the first among equals."""
    varied = {normal_key(key) for key in sweep.summary["varied"]}
    runs = [run for run in runs_of(sweep) if run.result and "chain_mean" in run.result]
    if len(runs) < 2 or not varied <= {*_FINER, *METHOD_KEYS}:
        return None

    def fineness(run: Run) -> list[float]:
        return [
            _FINER[normal_key(key)] * float(np.prod(value))
            for key, value in run.settings.items()
            if normal_key(key) in _FINER and np.asarray(value).dtype.kind in "if"
        ]

    return max(runs, key=fineness)


def difference(run: Result, reference: Result) -> Estimate:
    """Of their means. Runs share their random numbers, so chain k is paired with chain k."""
    from scipy.special import stdtrit  # slow to import

    if "chain_mean" not in run or run.summary["file"] == reference.summary["file"]:
        return Estimate(None)
    count = min(len(run["chain_mean"]), len(reference["chain_mean"]))
    differences = run["chain_mean"][:count] - reference["chain_mean"][:count]
    mean = float(differences.mean())
    if count == 1:
        return Estimate(mean)
    margin = float(stdtrit(count - 1, 0.975) * differences.std(ddof=1)) / math.sqrt(count)
    reliable = run.summary["reliable"] and reference.summary["reliable"]
    return Estimate(mean, (mean - margin, mean + margin), reliable)


def _comparison(sweep: Result) -> list[Table]:
    reference, notes = reference_run(sweep), []
    observables = {run["of"] for run in sweep.summary["runs"] if "of" in run}
    title = f"The stationary law of {observables.pop()}" if len(observables) == 1 else None
    if reference is not None:
        notes.append(
            f"The difference is from the mean with {reference.label}. It is the bias of the "
            "invariant measure, less that run's own."
        )

    def rows(run: Result) -> list[Row]:
        row = _row(run)
        if reference is None or reference.result is None:
            return [row]
        return [{"mean": row["mean"], "difference": difference(run, reference.result)} | row]

    return [comparison_table(sweep, rows, notes, title)]


def _records(result: Result) -> list[Record]:
    return [flattened({key: result.summary[key] for key in _COLUMNS})]


TABLES = Tables(equilibrium_tables, _comparison, _records)
