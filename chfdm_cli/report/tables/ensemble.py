"""The mean and the spread of an ensemble."""

import numpy as np

from chfdm_cli.report.tables.shared import stored_band
from chfdm_cli.report.typesetting import Cell, Estimate, Table, told_apart
from chfdm_cli.results.result import Result

_MOST_POINTS = 9


def ensemble_tables(result: Result) -> list[Table]:
    mean, std = result["u_mean"], result["u_std"]
    low, high, reliable = stored_band(result, "u_mean", mean, std / result.samples**0.5)
    shown = np.unique(np.linspace(0, mean.shape[1] - 1, _MOST_POINTS).round().astype(int))
    rows: list[list[Cell]] = [
        [
            x,
            Estimate(mean[-1, k], (low[-1, k], high[-1, k]), bool(reliable[-1, k]), std[-1, k]),
            std[-1, k] if result.samples > 1 else None,
        ]
        for k, x in zip(shown, told_apart(result["x"][shown].tolist()), strict=True)
    ]
    return [
        Table(f"u at t = {result.summary['t']:g}, with 95% intervals.", ["x", "mean", "std"], rows)
    ]
