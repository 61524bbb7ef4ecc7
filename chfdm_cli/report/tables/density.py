"""A density at its quantiles."""

import numpy as np

from chfdm_cli.report.tables.shared import Z_95, normal_estimate
from chfdm_cli.report.typesetting import Cell, Estimate, Table
from chfdm_cli.results.result import Result

_PROBABILITIES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)


def density_tables(result: Result) -> list[Table]:
    summary, y = result.summary, result["y"]
    rows: list[list[Cell]] = []
    for probability in (p for p in _PROBABILITIES if result["cdf"][0] <= p <= result["cdf"][-1]):
        at = float(np.interp(probability, result["cdf"], y))
        pdf, error = (
            float(np.interp(at, y, result[name])) for name in ("pdf", "pdf_standard_error")
        )
        rows.append(
            [probability, at, Estimate(pdf, (max(0, pdf - Z_95 * error), pdf + Z_95 * error))]
        )
    mean = normal_estimate(summary["mean"], summary["mean_standard_error"])
    widths = [
        f", {key.replace('_', ' ')} {summary[key]:.4g}"
        for key in ("bandwidth", "bin_width")
        if key in summary
    ]
    source = f"{summary['solves']:,} solves" if summary["solves"] else "the stored samples"
    notes = [
        f"Mean {mean}, standard deviation {summary['std']:.4g}.",
        f"Estimated L1 error {summary['l1_error']:.2g}, from {source}{''.join(widths)}.",
    ]
    if exact := summary.get("exact"):
        notes.append(
            f"The exact law is normal, with mean {exact['mean']:.6g} and standard deviation "
            f"{exact['std']:.6g}."
        )
    name = f"u({summary['t']:g}, {summary['x']:.6g})"
    caption = f"Density of {name}, {summary['method']}, with 95% intervals."
    return [Table(caption, ["P(u <= y)", "y", "density"], rows, notes)]
