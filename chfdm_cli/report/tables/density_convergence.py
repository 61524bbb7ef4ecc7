"""L¹ distances between the densities on a ladder's grids, and their order.

A distance's noise floor is what sampling error alone would make it.
"""

from typing import Any

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis
from chfdm_cli.report.tables.base import Tables
from chfdm_cli.report.tables.ladders import (
    against,
    fits_successive,
    ladder_comparison,
    ladder_records,
    ladders,
    order_estimate,
)
from chfdm_cli.report.tables.shared import estimate, value_name
from chfdm_cli.report.typesetting import Cell, Table
from chfdm_cli.results.result import Result


def convergence_tables(result: Result) -> list[Table]:
    return [_ladder_table(result, axis, ladder) for axis, ladder in ladders(result)]


def _ladder_table(result: Result, axis: Axis, ladder: dict[str, Any]) -> Table:
    key, levels = RESOLUTION_KEY[axis], ladder["levels"]
    columns: dict[str, list[Cell]] = {
        key: [level[key] for level in levels],
        "L1 distance": [estimate(level, "l1") for level in levels],
    }
    if "exact_l1" in levels[0]:
        columns["exact"] = [level["exact_l1"] for level in levels]
    columns["noise floor"] = [level["noise_floor"] for level in levels]
    fitted: list[Cell] = [*fit_reasons(ladder)]
    if fits_successive(ladder):
        steps = [level["next"] for level in levels]
        columns["distance from next level"] = [estimate(step, "l1") for step in steps]
        columns["its floor"] = [step["noise_floor"] if step else None for step in steps]
        fitted.append(None)  # the finest level has no next
    columns["fitted"] = fitted
    caption = (
        f"L1 distance between densities of {value_name(result.summary)} "
        f"{against(result.config, axis, ladder)}, with 95% intervals."
    )
    if ladder["order"] is None:
        order = f"No order: {no_order_reason(ladder)}."
    else:
        fitted_to = ladder.get("fitted_to", "distances from the reference")
        order = f"Observed order in {axis} {order_estimate(ladder)}, fitted to {fitted_to}."
    return Table.from_columns(caption, columns, [f"{order} No rate is proven."])


def fit_reasons(ladder: dict[str, Any]) -> list[str]:
    """For each distance that the order could be fitted to: "yes", or why not."""
    reasons, levels = [], ladder["levels"]
    for level in levels[:-1] if fits_successive(ladder) else levels:
        entry = level["next"] if fits_successive(ladder) else level
        if level.get("fitted", level["resolved"]):
            reasons.append("yes")
        elif entry["l1"] > 1:  # of at most 2, which densities with no overlap have
            reasons.append("no: saturated")
        elif entry["l1"] <= 2 * entry["noise_floor"] or not level["resolved"]:
            reasons.append("no: hidden by the floor")
        else:
            reasons.append("no")
    return reasons


def no_order_reason(ladder: dict[str, Any]) -> str:
    if len(ladder["levels"]) < 2:
        return "only one level"
    if "no: saturated" in fit_reasons(ladder):
        return "the densities barely overlap"
    return "noise hides the distances"


TABLES = Tables(convergence_tables, ladder_comparison, ladder_records)
