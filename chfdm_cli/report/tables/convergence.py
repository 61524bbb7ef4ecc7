"""L¹ distances between densities."""

from chfdm_cli.config.schema import RESOLUTION_KEY
from chfdm_cli.report.tables.shared import against, ladders, order_estimate
from chfdm_cli.report.typesetting import Cell, Estimate, Table
from chfdm_cli.results.result import Result


def convergence_tables(result: Result) -> list[Table]:
    found, summary = [], result.summary
    for axis, ladder in ladders(result):
        key, levels = RESOLUTION_KEY[axis], ladder["levels"]
        exact = ["exact_l1"] if "exact_l1" in levels[0] else []
        rows: list[list[Cell]] = [
            [
                level[key],
                Estimate(level["l1"], level["ci"]),
                *(level[name] for name in [*exact, "noise_floor"]),
                "yes"
                if level["resolved"]
                else "no: saturated"
                if level["saturated"]
                else "no: hidden by the floor",
            ]
            for level in levels
        ]
        caption = (
            f"L1 distance between densities of u({summary['t']:g}, {summary['x']:.4g}) "
            f"{against(axis, ladder)}, with 95% intervals."
        )
        order = (
            f"Observed order in {axis} {order_estimate(ladder)}."
            if ladder["order"] is not None
            else "No order."
        )
        headings = [key, "L1 distance", *["exact"] * len(exact), "noise floor", "fitted"]
        found.append(
            Table(caption, headings, rows, [f"{order} The paper proves convergence, but no rate."])
        )
    return found
