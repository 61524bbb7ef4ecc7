"""An answer to a tolerance, and the levels that it came from."""

from typing import Any

from chfdm_cli.report.typesetting import Cell, Estimate, Table
from chfdm_cli.results.result import Result


def error_key(summary: dict[str, Any]) -> str:
    return "l1_error" if "l1_error" in summary else "error"


def expected_value(summary: dict[str, Any]) -> Estimate:
    value, error = summary["value"], summary["error"]
    return Estimate(value, (value - error, value + error), summary["error_reliable"], error)


def verdict(summary: dict[str, Any]) -> str:
    return f"tolerance {summary['tolerance']:g} {'' if summary['reached'] else 'not '}reached"


def expect_tables(result: Result) -> list[Table]:
    summary = result.summary
    row: list[Cell] = [summary["of"], summary["t"], expected_value(summary)]
    caption = "The equation's own mean, with a 95% interval that counts every error."
    return [Table(caption, ["of", "t", "mean"], [row], []), levels_table(summary)]


def levels_table(summary: dict[str, Any]) -> Table:
    key, work = error_key(summary), sum(level["node_steps"] for level in summary["levels"])
    rows: list[list[Cell]] = [
        [
            *(level["n"], level["m"], f"{level['samples']:,}", level["correction"]),
            *(f"{level['noise']:.2g}", f"{level['weight']:.3g}"),
            f"{level['node_steps'] / work:.0%}",
        ]
        for level in summary["levels"]
    ]
    parts = ", ".join(f"{name} {part:.2g}" for name, part in summary[f"{key}_parts"].items())
    orders = " and ".join(f"{order:.3g}" for order in summary["extrapolated"])
    notes = [
        f"Extrapolated at order {orders} in the step."
        if orders
        else "Not extrapolated: the corrections contradict the expected order.",
        f"Error {summary[key]:.2g} ({parts}): {verdict(summary)}.",
    ]
    caption = (
        f"Levels of the {summary['scheme']} scheme, with the {summary['laplacian']} Laplacian."
    )
    size = "correction" if key == "error" else "L1 correction"
    return Table(caption, ["n", "m", "samples", size, "95% noise", "weight", "work"], rows, notes)
