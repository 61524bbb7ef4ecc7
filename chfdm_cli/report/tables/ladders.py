"""What the tables of strong errors, weak errors and distances between densities share.

Their summaries hold a ladder under `space`, `time` or both: its `levels`, its `reference` and the
fitted `order`. A level's `next` is its difference from the next finer level.
"""

from collections.abc import Iterator
from typing import Any

from chfdm_cli.config.schema import AXES, RESOLUTION_KEY, Axis, Config
from chfdm_cli.problem.cell_counts import cells_text
from chfdm_cli.report.tables.comparison import comparison_table
from chfdm_cli.report.tables.shared import Record, Row, estimate, flattened, yes_or_no
from chfdm_cli.report.typesetting import Estimate, Table
from chfdm_cli.results.result import Result

FIXED_KEY: dict[Axis, str] = {
    "space": "m",
    "time": "n",
}  # the resolution that a ladder leaves alone


def ladders(result: Result) -> list[tuple[Axis, dict[str, Any]]]:
    return [(axis, result.summary[axis]) for axis in AXES if axis in result.summary]


def reference_text(config: Config, ladder: dict[str, Any], key: str) -> str:
    """The reference's n or m, as in "n = 128 × 64". A summary has only the cells along x."""
    size = ladder["reference"][key]
    if key == "n" and isinstance(config.n, tuple):
        size = cells_text(tuple(count * size // config.n[0] for count in config.n))
    return f"{key} = {size}"


def against(config: Config, axis: Axis, ladder: dict[str, Any]) -> str:
    varied = reference_text(config, ladder, RESOLUTION_KEY[axis])
    return f"against {varied}, at {reference_text(config, ladder, FIXED_KEY[axis])}"


def order_estimate(entry: dict[str, Any]) -> Estimate:
    return estimate(entry, "order")


def fits_successive(ladder: dict[str, Any]) -> bool:
    """Whether the order comes from differences between levels, and not from the reference."""
    return ladder.get("fitted_to") == "successive levels"


def error_key(level: dict[str, Any]) -> str:
    return "l1" if "l1" in level else "error"


def ladder_comparison(sweep: Result, title: str | None = None) -> list[Table]:
    return [comparison_table(sweep, _comparison_rows, title=title)]


def _comparison_rows(result: Result) -> Iterator[Row]:
    """One for each level. What belongs to a whole ladder stands in its first row."""
    for axis, ladder in ladders(result):
        key = RESOLUTION_KEY[axis]
        for level in ladder["levels"]:
            is_first = level is ladder["levels"][0]
            row: Row = {"axis": axis, "level": f"{key} = {level[key]}"}
            row["L1 distance" if "l1" in level else "error"] = estimate(level, error_key(level))
            if "resolved" in level:
                row["resolved"] = yes_or_no(level["resolved"])
            if "corrected" in level:
                row["corrected"] = estimate(level["corrected"], "error")
                bias = estimate(ladder["reference"]["bias"], "error")
                row["reference's bias"] = bias if is_first else ""
            if "seconds" in level:
                row["seconds a sample"] = f"{level['seconds']:.2g}"
            row["order"] = order_estimate(ladder) if is_first else ""
            yield row


def ladder_records(result: Result) -> Iterator[Record]:
    """One for each level, with its ladder's order."""
    for axis, ladder in ladders(result):
        interval: Record = {key: ladder[key] for key in ("ci", "reliable") if key in ladder}
        fit = {"order": ladder["order"], **flattened(interval, "order_")}
        for level in ladder["levels"]:
            if "next" in level and level["next"] is None:  # the finest has these columns too
                level = level | {"next": {error_key(level): None, "ci": None}}
            yield _in_column_order({"axis": axis, **flattened(level), **fit})


def _in_column_order(record: Record) -> Record:
    """Programs may read columns by their place, so those that a later release added stand last."""

    def is_added(column: str) -> bool:
        if "l1" in record and column.startswith(("next_", "fitted")):
            return True
        return column.endswith("reliable")

    return {column: record[column] for column in sorted(record, key=is_added)}
