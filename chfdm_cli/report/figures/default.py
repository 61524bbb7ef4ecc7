"""The figure of a sweep, for a kind that declares none: its estimates against what was varied.

There is a panel for each number of the summary that has an interval, or if none has, for each
number. `tables/default.py` says how an interval is found.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.report.figures.comparison import RunAxis, comparison_panels, series_of
from chfdm_cli.report.figures.style import BLUE, grid_shape, say
from chfdm_cli.report.tables.default import summary_row
from chfdm_cli.report.typesetting import Cell, Estimate
from chfdm_cli.results.result import Result


def comparison(sweep: Result) -> Figure:
    series = series_of(sweep)
    runs = RunAxis(sweep, series)
    rows = [summary_row(one.result) for one in series]
    numbers = [(key, cell) for row in rows for key, cell in row.items() if _is_number(cell)]
    with_intervals = [key for key, cell in numbers if isinstance(cell, Estimate) and cell.interval]
    keys = list(dict.fromkeys(with_intervals or [key for key, _ in numbers]))
    figure, grid = comparison_panels(sweep, *grid_shape(max(len(keys), 1)), (4.6, runs.height))
    if not keys:
        say(grid[0, 0], "The summaries hold no number to compare.")
    for axes, key in zip(grid.flat, keys, strict=False):
        _panel(axes, runs, [row.get(key) for row in rows])
        runs.label(axes, key)
        axes.set_title(f"{key}, with 95% intervals" if with_intervals else key)
    for axes in grid.flat[len(keys) :]:
        axes.set_axis_off()
    return figure


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, int) or (isinstance(cell, Estimate) and cell.value is not None)


def _panel(axes: Axes, runs: RunAxis, cells: list[Cell]) -> None:
    """A run that has no value is left out, and one with an unreliable interval is hollow."""
    estimates = {}
    for k, cell in enumerate(cells):
        if isinstance(cell, int):
            estimates[k] = Estimate(cell)
        elif isinstance(cell, Estimate) and cell.value is not None:
            estimates[k] = cell
    for doubtful in (False, True):
        chosen = {k: one for k, one in estimates.items() if one.is_doubtful == doubtful}
        if not chosen:
            continue
        values = np.array([one.value for one in chosen.values()])
        ends = np.array([one.interval or (one.value, one.value) for one in chosen.values()])
        style = {"mfc": "white", "label": "interval unreliable"} if doubtful else {}
        runs.draw(axes, list(chosen), values, np.abs(ends.T - values), color=BLUE, **style)
        if doubtful:
            axes.legend()
