"""Weak errors and their orders."""

from typing import Any

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis
from chfdm_cli.report.tables.base import Tables
from chfdm_cli.report.tables.ladders import (
    against,
    ladder_comparison,
    ladder_records,
    ladders,
    order_estimate,
)
from chfdm_cli.report.tables.shared import estimate, with_intervals, yes_or_no
from chfdm_cli.report.typesetting import Cell, Table
from chfdm_cli.results.comparison import runs_of
from chfdm_cli.results.result import Result


def weak_order_tables(result: Result) -> list[Table]:
    return [_ladder_table(result, axis, ladder) for axis, ladder in ladders(result)]


def _ladder_table(result: Result, axis: Axis, ladder: dict[str, Any]) -> Table:
    key, levels = RESOLUTION_KEY[axis], ladder["levels"]
    columns: dict[str, list[Cell]] = {
        key: [level[key] for level in levels],
        "error": [estimate(level, "error") for level in levels],
        "resolved": [yes_or_no(level["resolved"]) for level in levels],
        "corrected": [estimate(level.get("corrected"), "error") for level in levels],
        "difference from next level": [estimate(level["next"], "error") for level in levels],
        "fitted": [yes_or_no(level["fitted"]) for level in levels],
    }
    order = f"Order {order_estimate(ladder)}, from {ladder['fitted_to']}."
    notes = [
        "No order." if ladder["order"] is None else order,
        f"The reference's mean is {estimate(ladder['reference'], 'mean')}.",
        _bias_note(axis, ladder),
    ]
    caption = with_intervals(
        result,
        f"Weak error in {axis} of {result.summary['of']} {against(result.config, axis, ladder)}",
    )
    return Table.from_columns(caption, columns, notes)


def _bias_note(axis: Axis, ladder: dict[str, Any]) -> str:
    bias = ladder["reference"].get("bias")
    if bias is None:
        return f"The {axis} reference's own bias is not known. It shifts every error against it."
    return (
        f"The {axis} reference's own bias is about {estimate(bias, 'error')}, by extrapolation. "
        "The corrected errors are free of it."
    )


def _comparison(sweep: Result) -> list[Table]:
    """The caption names the observable and the references, unless the runs differ in them."""
    runs = [run.result for run in runs_of(sweep) if run.result]
    titles = {_title(run) for run in runs}
    # A title takes the cells along y and z from the sweep's own n, which the runs may not share.
    is_shared = len(titles) == 1 and "n" not in sweep.summary["varied"]
    return ladder_comparison(sweep, titles.pop() if is_shared else None)


def _title(result: Result) -> str:
    references = (
        f"in {axis} {against(result.config, axis, ladder)}" for axis, ladder in ladders(result)
    )
    return f"Weak error of {result.summary['of']} {', and '.join(references)}"


TABLES = Tables(weak_order_tables, _comparison, ladder_records)
