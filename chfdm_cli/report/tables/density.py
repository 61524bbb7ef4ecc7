"""A density at its quantiles."""

from typing import Any

import numpy as np

from chfdm_cli.report.tables.limit import levels_table
from chfdm_cli.report.tables.shared import Z_95, estimate, value_name
from chfdm_cli.report.typesetting import Cell, Estimate, Table, told_apart
from chfdm_cli.results.result import Result


def density_tables(result: Result) -> list[Table]:
    summary = result.summary
    summary = summary if "quantiles" in summary else _older_summary(result)
    quantiles, std = summary["quantiles"], summary["std"]
    rows: list[list[Cell]] = [
        [row["probability"], y, estimate(row, "pdf")]
        for row, y in zip(quantiles, told_apart([row["y"] for row in quantiles]), strict=True)
    ]
    mean = Estimate(summary["mean"], summary["mean_ci"], summary["mean_reliable"], std)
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
        exact_mean = Estimate(exact["mean"], spread=exact["std"] / 1000)
        notes.append(
            f"The exact law is normal, with mean {exact_mean} and standard deviation "
            f"{exact['std']:.6g}."
        )
    name = value_name(summary, 6)
    how = "for the equation itself" if "levels" in summary else summary["method"]
    caption = f"Density of {name}, {how}, with 95% intervals."
    levels = [levels_table(summary)] if "levels" in summary else []
    return [Table(caption, ["P(u <= y)", "y", "density"], rows, notes), *levels]


def l1_error_text(summary: dict[str, Any]) -> str:
    return f"{summary['l1_error']:.2g}" + " (unreliable)" * (
        not summary.get("l1_error_reliable", True)
    )


def _older_summary(result: Result) -> dict[str, Any]:
    """Older files hold standard errors in place of intervals."""
    summary, y, cdf = result.summary, result["y"], result["cdf"]
    quantiles = []
    for probability in (
        p for p in (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99) if cdf[0] <= p <= cdf[-1]
    ):
        at = float(np.interp(probability, cdf, y))
        pdf, error = (
            float(np.interp(at, y, result[name])) for name in ("pdf", "pdf_standard_error")
        )
        interval = max(0, pdf - Z_95 * error), pdf + Z_95 * error
        quantiles.append({"probability": probability, "y": at, "pdf": pdf, "ci": interval})
    ends = [summary["mean"] + side * Z_95 * summary["mean_standard_error"] for side in (-1, 1)]
    return summary | {"quantiles": quantiles, "mean_ci": ends, "mean_reliable": True}
