"""Strong errors and their orders."""

from typing import Any

from chfdm_cli.config.schema import RESOLUTION_KEY
from chfdm_cli.report.tables.shared import (
    against,
    estimate,
    ladders,
    order_estimate,
    point_text,
    with_intervals,
)
from chfdm_cli.report.typesetting import Cell, Estimate, Table
from chfdm_cli.results.result import Result

_NORM_NAMES = {"l2": "L2 norm", "max": "maximum norm", "worst_x": "largest over x"}


def _error(entry: dict[str, Any] | None) -> Estimate:
    return estimate(entry, "error")


def strong_order_tables(result: Result) -> list[Table]:
    found, summary = [], result.summary
    for axis, ladder in ladders(result):
        key, levels = RESOLUTION_KEY[axis], ladder["levels"]
        caption = with_intervals(
            result,
            f"Strong error in {axis} at {point_text(summary)} {against(axis, ladder)}, "
            f"zeta = {summary['zeta']:g}",
        )
        rows: list[list[Cell]] = [
            [
                level[key],
                _error(level),
                _error(level["next"]),
                estimate(level, "local_order", "local_order_"),
            ]
            for level in levels
        ]
        order = (
            f"Order {order_estimate(ladder)}. "
            f"It and the local orders come from {ladder['fitted_to']}."
            if ladder["order"] is not None
            else "No order."
        )
        theory = Estimate(ladder["theory"]) if ladder["theory"] else "unknown"
        headings = [key, "error", "difference from next level", "local order"]
        found.append(Table(caption, headings, rows, [f"{order} Theory: {theory}."]))
        if "exact_rms" in levels[0]:
            rows = [[level[key], _error(level["rms"]), level["exact_rms"]] for level in levels]
            found.append(
                Table(f"Root-mean-square error in {axis}.", [key, "measured", "exact"], rows)
            )
        rows = [[level[key], *(_error(level[norm]) for norm in _NORM_NAMES)] for level in levels]
        rows.append(["order", *(order_estimate(ladder["norms"][norm]) for norm in _NORM_NAMES)])
        found.append(
            Table(
                with_intervals(result, f"The error in {axis} over the whole domain"),
                [key, *_NORM_NAMES.values()],
                rows,
            )
        )
    return found
