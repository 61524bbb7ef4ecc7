"""The mean and the spread of an ensemble."""

import numpy as np

from chfdm_cli.report.tables.shared import estimate, stored_band
from chfdm_cli.report.typesetting import Cell, Estimate, Table, told_apart
from chfdm_cli.results.result import Result

_MOST_POINTS = 9


def ensemble_tables(result: Result) -> list[Table]:
    mean, std = result["u_mean"], result["u_std"]
    low, high, reliable = stored_band(result, "u_mean", mean, std / result.samples**0.5)
    quoted = result.summary.get("mean_ci", True) is not None
    ending = ", with 95% intervals." if quoted else ". There are too few samples for intervals."
    caption = f"u at t = {result.summary['t']:g}"
    if "y" in result:  # along the line nearest the middle
        line = np.abs(result["y"] - result.summary["y"]).argmin()
        mean, std, low, high, reliable = (
            part[..., line] for part in (mean, std, low, high, reliable)
        )
        caption += f" and y = {result.summary['y']:.4g}"
    shown = np.unique(np.linspace(0, mean.shape[1] - 1, _MOST_POINTS).round().astype(int))
    rows: list[list[Cell]] = [
        [
            x,
            Estimate(
                mean[-1, k],
                (low[-1, k], high[-1, k]) if quoted else None,
                bool(reliable[-1, k]),
                std[-1, k],
            ),
            std[-1, k] if result.samples > 1 else None,
        ]
        for k, x in zip(shown, told_apart(result["x"][shown].tolist()), strict=True)
    ]
    found = [Table(f"{caption}{ending}", ["x", "mean", "std"], rows)]
    if observables := result.summary.get("observables"):
        rows = [[name, estimate(one, "mean"), one["std"]] for name, one in observables.items()]
        caption = f"Observables at t = {result.config.T:g}{ending}"
        found.append(Table(caption, ["observable", "mean", "std"], rows))
    return found
