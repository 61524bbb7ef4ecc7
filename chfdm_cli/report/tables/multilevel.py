"""The levels of a multilevel Monte Carlo estimate, behind `expect` and `density --tolerance`."""

from typing import Any

from chfdm_cli.report.typesetting import Cell, Table


def verdict(summary: dict[str, Any]) -> str:
    outcome = "reached" if summary["reached"] else "not reached"
    return f"tolerance {summary['tolerance']:g} {outcome}"


def levels_table(summary: dict[str, Any], sampled: bool = True) -> Table:
    is_density = "l1_error" in summary
    error_key = "l1_error" if is_density else "error"
    levels, error_parts = summary["levels"], dict(summary[f"{error_key}_parts"])
    work = sum(level["node_steps"] for level in levels)
    columns: dict[str, list[Cell]] = {
        "n": [level["n"] for level in levels],
        "m": [level["m"] for level in levels],
        "samples": [f"{level['samples']:,}" for level in levels],
        "L1 correction" if is_density else "correction": [level["correction"] for level in levels],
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
        f"Error {summary[error_key]:.2g} ({parts}): {verdict(summary)}.",
    ]
    caption = (
        f"Levels of the {summary['scheme']} scheme, with the {summary['laplacian']} Laplacian."
    )
    return Table.from_columns(caption, columns, notes)
