"""Weak errors and their orders."""

from typing import Any

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis
from chfdm_cli.report.tables.shared import (
    against,
    estimate,
    ladders,
    order_estimate,
    with_intervals,
)
from chfdm_cli.report.typesetting import Cell, Table
from chfdm_cli.results.result import Result


def bias_note(axis: Axis, ladder: dict[str, Any]) -> str:
    if (bias := ladder["reference"].get("bias")) is None:
        return f"The {axis} reference's own bias is not known. It shifts every error against it."
    return (
        f"The {axis} reference's own bias is about {estimate(bias, 'error')}, by extrapolation. "
        "The corrected errors are free of it."
    )


def weak_order_tables(result: Result) -> list[Table]:
    found = []
    for axis, ladder in ladders(result):
        key = RESOLUTION_KEY[axis]
        rows: list[list[Cell]] = [
            [
                level[key],
                estimate(level, "error"),
                "yes" if level["resolved"] else "no",
                estimate(level.get("corrected"), "error"),
                estimate(level["next"], "error"),
                "yes" if level["fitted"] else "no",
            ]
            for level in ladder["levels"]
        ]
        order = f"Order {order_estimate(ladder)}, from {ladder['fitted_to']}."
        notes = [
            "No order." if ladder["order"] is None else order,
            f"The reference's mean is {estimate(ladder['reference'], 'mean')}.",
            bias_note(axis, ladder),
        ]
        caption = with_intervals(
            result, f"Weak error in {axis} of {result.summary['of']} {against(axis, ladder)}"
        )
        headings = [key, "error", "resolved", "corrected", "difference from next level", "fitted"]
        found.append(Table(caption, headings, rows, notes))
    return found
