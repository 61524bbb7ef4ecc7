"""The mean and the spread of an ensemble."""

import numpy as np

from chfdm_cli.report.tables.shared import normal_estimate
from chfdm_cli.report.typesetting import Cell, Table
from chfdm_cli.results.result import Result

_MOST_POINTS = 9


def ensemble_tables(result: Result) -> list[Table]:
    x, mean, std = result["x"], result["u_mean"][-1], result["u_std"][-1]
    shown = np.unique(np.linspace(0, len(x) - 1, _MOST_POINTS).round().astype(int))
    spread = result.samples > 1
    rows: list[list[Cell]] = [
        [
            float(x[k]),
            normal_estimate(mean[k], std[k] / result.samples**0.5 if spread else None),
            std[k] if spread else None,
        ]
        for k in shown
    ]
    return [
        Table(f"u at t = {result.summary['t']:g}, with 95% intervals.", ["x", "mean", "std"], rows)
    ]
