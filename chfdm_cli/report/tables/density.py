"""A density at its quantiles."""

from typing import Any

import numpy as np

from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.report.tables.base import Tables
from chfdm_cli.report.tables.comparison import comparison_table
from chfdm_cli.report.tables.multilevel import levels_table
from chfdm_cli.report.tables.shared import (
    Z_95,
    Record,
    Row,
    coordinates,
    estimate,
    keys_text,
    value_name,
    yes_or_no,
)
from chfdm_cli.report.typesetting import Cell, Estimate, Table, told_apart
from chfdm_cli.results.result import Result

_PROBABILITIES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)  # of the quantiles, for older files
_CSV_ARRAYS = (
    "y",
    "pdf",
    "cdf",
    "pdf_standard_error",
    "exact_pdf",
    "pdf_low",
    "pdf_high",
    "pdf_reliable",
)


def density_tables(result: Result) -> list[Table]:
    summary = result.summary if "quantiles" in result.summary else _older_summary(result)
    quantiles, std = summary["quantiles"], summary["std"]
    rows: list[list[Cell]] = [
        [row["probability"], y, estimate(row, "pdf")]
        for row, y in zip(quantiles, told_apart([row["y"] for row in quantiles]), strict=True)
    ]
    mean = Estimate(summary["mean"], summary["mean_ci"], summary["mean_reliable"], scale=std)
    widths = [
        f", {key.replace('_', ' ')} {summary[key]:.4g}"
        for key in ("bandwidth", "bin_width")
        if key in summary
    ]
    source = f"{summary['solves']:,} solves" if summary["solves"] else "the stored samples"
    notes = [
        f"Mean {mean}, standard deviation {std:.4g}.",
        f"Estimated L1 error {l1_error_text(summary)}, from {source}{''.join(widths)}.",
    ]
    if summary.get("window", 1) < 1:
        notes.append(f"The direction lies in the last {summary['window']:.0%} of the steps.")
    if exact := summary.get("exact"):
        exact_mean = Estimate(exact["mean"], scale=exact["std"] / 1000)
        notes.append(
            f"The exact law is normal, with mean {exact_mean} and standard deviation "
            f"{exact['std']:.6g}."
        )
    name = value_name(summary, 6)
    how = "for the equation itself" if "levels" in summary else summary["method"]
    caption = f"Density of {name}, {how}, with 95% intervals."
    tables = [Table(caption, ["P(u <= y)", "y", "density"], rows, notes)]
    if "levels" in summary:
        tables.append(levels_table(summary))
    return tables


def l1_error_text(summary: dict[str, Any]) -> str:
    text = f"{summary['l1_error']:.2g}"
    return text if summary.get("l1_error_reliable", True) else f"{text} (unreliable)"


def _older_summary(result: Result) -> dict[str, Any]:
    """Older files hold standard errors in place of intervals, and no quantiles."""
    summary, y, cdf = result.summary, result["y"], result["cdf"]
    quantiles = []
    for probability in _PROBABILITIES:
        if cdf[0] <= probability <= cdf[-1]:
            at = float(np.interp(probability, cdf, y))
            pdf = float(np.interp(at, y, result["pdf"]))
            half_width = Z_95 * float(np.interp(at, y, result["pdf_standard_error"]))
            interval = max(0, pdf - half_width), pdf + half_width
            quantiles.append({"probability": probability, "y": at, "pdf": pdf, "ci": interval})
    mean, half_width = summary["mean"], Z_95 * summary["mean_standard_error"]
    mean_ci = [mean - half_width, mean + half_width]
    return summary | {"quantiles": quantiles, "mean_ci": mean_ci, "mean_reliable": True}


def _comparison(sweep: Result) -> list[Table]:
    return [comparison_table(sweep, lambda run: [_comparison_row(run.summary)])]


def _comparison_row(summary: dict[str, Any]) -> Row:
    interval, reliable = summary.get("mean_ci"), summary.get("mean_reliable", True)
    row: Row = {"t": summary["t"], **coordinates(summary)}
    row["mean of u"] = Estimate(summary["mean"], interval, reliable, scale=summary["std"])
    row["std"] = summary["std"]
    row["L1 error"] = summary["l1_error"]
    if "reached" in summary:
        row["reached"] = yes_or_no(summary["reached"])
    return row


def _records(result: Result) -> list[Record]:
    """One for each point of the curve."""
    arrays = {name: result[name] for name in _CSV_ARRAYS if name in result}
    return [{name: values[k] for name, values in arrays.items()} for k in range(len(arrays["y"]))]


def _subject(result: Result) -> str:
    return keys_text(result.summary, (*COORDINATES, "t", "method", "tolerance"))


TABLES = Tables(density_tables, _comparison, _records, _subject)
