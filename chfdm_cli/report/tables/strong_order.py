"""Strong errors and their orders."""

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
from chfdm_cli.report.tables.shared import estimate, point_text, with_intervals
from chfdm_cli.report.typesetting import Cell, Estimate, Table
from chfdm_cli.results.result import Result

_NORM_NAMES = {"l2": "L2 norm", "max": "maximum norm", "worst_x": "largest over x"}


def strong_order_tables(result: Result) -> list[Table]:
    tables = []
    for axis, ladder in ladders(result):
        tables.append(_pointwise_table(result, axis, ladder))
        if "exact_rms" in ladder["levels"][0]:
            tables.append(_exact_table(axis, ladder))
        tables.append(_norms_table(result, axis, ladder))
    return tables


def _pointwise_table(result: Result, axis: Axis, ladder: dict[str, Any]) -> Table:
    key, levels = RESOLUTION_KEY[axis], ladder["levels"]
    caption = with_intervals(
        result,
        f"Strong error in {axis} at {point_text(result.summary)} "
        f"{against(result.config, axis, ladder)}, zeta = {result.summary['zeta']:g}",
    )
    columns: dict[str, list[Cell]] = {
        key: [level[key] for level in levels],
        "error": [estimate(level, "error") for level in levels],
        "difference from next level": [estimate(level["next"], "error") for level in levels],
        "local order": [estimate(level, "local_order", "local_order_") for level in levels],
    }
    order = "No order."
    if ladder["order"] is not None:
        order = (
            f"Order {order_estimate(ladder)}. "
            f"It and the local orders come from {ladder['fitted_to']}."
        )
    theory = Estimate(ladder["theory"]) if ladder["theory"] else "unknown"
    return Table.from_columns(caption, columns, [f"{order} Theory: {theory}."])


def _exact_table(axis: Axis, ladder: dict[str, Any]) -> Table:
    """Only a linear problem has exact errors."""
    key = RESOLUTION_KEY[axis]
    rows: list[list[Cell]] = [
        [level[key], estimate(level["rms"], "error"), level["exact_rms"]]
        for level in ladder["levels"]
    ]
    return Table(f"Root-mean-square error in {axis}.", [key, "measured", "exact"], rows)


def _norms_table(result: Result, axis: Axis, ladder: dict[str, Any]) -> Table:
    key, levels = RESOLUTION_KEY[axis], ladder["levels"]
    columns: dict[str, list[Cell]] = {key: [level[key] for level in levels] + ["order"]}
    for norm, heading in _NORM_NAMES.items():
        errors = [estimate(level[norm], "error") for level in levels]
        columns[heading] = [*errors, order_estimate(ladder["norms"][norm])]
    caption = with_intervals(result, f"The error in {axis} over the whole domain")
    return Table.from_columns(caption, columns)


TABLES = Tables(strong_order_tables, ladder_comparison, ladder_records)
