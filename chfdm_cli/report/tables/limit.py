"""An answer to a tolerance, and the levels that it came from."""

from typing import Any

from chfdm_cli.report.paths import path_digits
from chfdm_cli.report.tables.shared import is_sampled
from chfdm_cli.report.typesetting import Cell, Estimate, Table
from chfdm_cli.results.result import Result


def error_key(summary: dict[str, Any]) -> str:
    return "l1_error" if "l1_error" in summary else "error"


def expected_row(result: Result) -> dict[str, Cell]:
    summary = result.summary
    value, error = summary["value"], summary["error"]
    row: dict[str, Cell] = {"of": summary["of"], "t": summary["t"]}
    if is_sampled(result):
        interval = value - error, value + error
        return row | {"mean": Estimate(value, interval, summary["error_reliable"], error)}
    exact = Estimate(value, spread=error, digits=path_digits(result.config))
    return row | {"value": exact, "error": f"{error:.2g}"}


def verdict(summary: dict[str, Any]) -> str:
    return f"tolerance {summary['tolerance']:g} {'' if summary['reached'] else 'not '}reached"


def expect_tables(result: Result) -> list[Table]:
    row, sampled = expected_row(result), is_sampled(result)
    caption = "The equation's own mean, with a 95% interval that counts every error."
    if not sampled:
        caption = "The equation's own value, with an estimate of its whole error."
    return [Table(caption, list(row), [list(row.values())]), levels_table(result.summary, sampled)]


def levels_table(summary: dict[str, Any], sampled: bool = True) -> Table:
    key, work = error_key(summary), sum(level["node_steps"] for level in summary["levels"])
    levels, error_parts = summary["levels"], dict(summary[f"{key}_parts"])
    size = "correction" if key == "error" else "L1 correction"
    columns: dict[str, list[Cell]] = {
        "n": [level["n"] for level in levels],
        "m": [level["m"] for level in levels],
        "samples": [f"{level['samples']:,}" for level in levels],
        size: [level["correction"] for level in levels],
        "95% noise": [f"{level['noise']:.2g}" for level in levels],
        "weight": [f"{level['weight']:.3g}" for level in levels],
        "work": [f"{level['node_steps'] / work:.0%}" for level in levels],
    }
    if not sampled:
        del columns["samples"], columns["95% noise"], error_parts["sampling"]
    parts = ", ".join(f"{name} {part:.2g}" for name, part in error_parts.items())
    orders = " and ".join(f"{order:.3g}" for order in summary["extrapolated"])
    notes = [
        f"Extrapolated at order {orders} in the step."
        if orders
        else "Not extrapolated: the corrections are round-off, or do not fall as expected.",
        f"Error {summary[key]:.2g} ({parts}): {verdict(summary)}.",
    ]
    caption = (
        f"Levels of the {summary['scheme']} scheme, with the {summary['laplacian']} Laplacian."
    )
    return Table(caption, list(columns), list(zip(*columns.values(), strict=True)), notes)
