"""L¹ distances between densities."""

from typing import Any

from chfdm_cli.config.schema import RESOLUTION_KEY
from chfdm_cli.report.tables.shared import (
    against,
    estimate,
    ladders,
    order_estimate,
    value_name,
)
from chfdm_cli.report.typesetting import Cell, Table
from chfdm_cli.results.result import Result


def convergence_tables(result: Result) -> list[Table]:
    found, summary = [], result.summary
    for axis, ladder in ladders(result):
        key, levels = RESOLUTION_KEY[axis], ladder["levels"]
        columns: dict[str, list[Cell]] = {
            key: [level[key] for level in levels],
            "L1 distance": [estimate(level, "l1") for level in levels],
        }
        if "exact_l1" in levels[0]:
            columns["exact"] = [level["exact_l1"] for level in levels]
        columns["noise floor"] = [level["noise_floor"] for level in levels]
        if fits_successive(ladder):
            steps = [level["next"] for level in levels]
            columns["distance from next level"] = [estimate(step, "l1") for step in steps]
            columns["its floor"] = [step and step["noise_floor"] for step in steps]
        reasons = fit_reasons(ladder)
        columns["fitted"] = [*reasons, *[None] * (len(levels) - len(reasons))]
        caption = (
            f"L1 distance between densities of {value_name(summary)} "
            f"{against(axis, ladder)}, with 95% intervals."
        )
        order = (
            f"Observed order in {axis} {order_estimate(ladder)}, fitted to "
            f"{ladder.get('fitted_to', 'distances from the reference')}."
            if ladder["order"] is not None
            else f"No order: {no_order_reason(ladder)}."
        )
        notes = [f"{order} No rate is proven."]
        found.append(
            Table(caption, list(columns), list(zip(*columns.values(), strict=True)), notes)
        )
    return found


def fits_successive(ladder: dict[str, Any]) -> bool:
    return ladder.get("fitted_to") == "successive levels"


def fit_reasons(ladder: dict[str, Any]) -> list[str]:
    """For each distance that the order could be fitted to: "yes", or why not."""
    reasons, levels = [], ladder["levels"]
    for level in levels[:-1] if fits_successive(ladder) else levels:
        entry = level["next"] if fits_successive(ladder) else level
        if level.get("fitted", level["resolved"]):
            reasons.append("yes")
        elif entry["l1"] > 1:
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
