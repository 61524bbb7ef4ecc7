"""What the figures of ladders share: errors against resolution, on logarithmic axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.config.schema import AXES, RESOLUTION_KEY, Axis, Config
from chfdm_cli.report.figures.comparison import (
    MOST_NAMED,
    Series,
    comparison_panels,
    run_legend,
    series_of,
)
from chfdm_cli.report.figures.style import error_bars, log_log, place_below, say
from chfdm_cli.report.tables.ladders import FIXED_KEY, error_key, order_estimate, reference_text
from chfdm_cli.report.typesetting import Estimate
from chfdm_cli.results.result import Result


def resolution_name(config: Config, axis: Axis) -> str:
    if axis == "time":
        return "steps m"
    return "cells n along x" if isinstance(config.n, tuple) else "cells n"


def resolution_label(config: Config, axis: Axis, ladder: dict[str, Any]) -> str:
    fixed = reference_text(config, ladder, FIXED_KEY[axis])
    return f"{resolution_name(config, axis)}  (at {fixed})"


def ladder_series(
    axes: Axes, x: Sequence[float], levels: Sequence[dict[str, Any]], **style: Any
) -> bool:
    """Draw the sizes of the errors, and say whether there were any.

    One that noise hides is a hollow triangle at the top of its interval, below which it lies.
    """
    sizes = np.abs([level[error_key(level)] for level in levels])
    intervals = [level["ci"] or (size, size) for level, size in zip(levels, sizes, strict=True)]
    ends = np.sort(np.abs(intervals))
    resolved = [level.get("resolved", True) or level.get("saturated", False) for level in levels]
    clear = np.array(resolved) & (sizes > 0)
    hidden = ~clear & (ends[:, 1] > 0)
    if clear.any():
        error_bars(axes, np.array(x)[clear], sizes[clear], ends[clear].tolist(), **style)
    else:
        axes.plot([], [], **style)  # for the legend
    axes.plot(np.array(x)[hidden], ends[hidden, 1], "v", color=style["color"], mfc="white")
    return bool(clear.any() or hidden.any())


def explain_triangles(axes: Axes) -> None:
    if any(line.get_marker() == "v" and np.size(line.get_xdata()) for line in axes.lines):
        axes.plot([], [], "v", color="black", mfc="white", label="unresolved: at most this")


def legend_below(axes: Axes, shown: list[Estimate]) -> None:
    """Outside the panel, where no error bar can reach it."""
    title = "The error bars are unreliable." if any(one.is_doubtful for one in shown) else None
    axes.legend(**place_below(axes), ncols=2, title=title, title_fontsize=8.5)


def ladder_comparison(sweep: Result, error_name: str) -> Figure:
    """A panel for each axis. If methods are compared, each has one against computing time too."""
    series = series_of(sweep)
    by_axis = {axis: [one for one in series if axis in one.result.summary] for axis in AXES}
    by_axis = {axis: runs for axis, runs in by_axis.items() if runs}
    timed = any(
        "seconds" in _levels(one, axis)[0] for axis, runs in by_axis.items() for one in runs
    )
    rows, columns = (len(by_axis), 2) if timed else (1, len(by_axis))
    height = 4 + 0.17 * min(len(series), MOST_NAMED)  # with a line of the legend for each run
    figure, grid = comparison_panels(sweep, rows, columns, (5.2, height), ["T"])
    for k, (axis, runs) in enumerate(by_axis.items()):
        # Methods that share a reference are told apart only once its bias is removed.
        corrected = timed and all(_levels(one, axis)[0].get("corrected") for one in runs)
        origin = "corrected for the reference" if corrected else "from the reference"
        axes, key = grid[k, 0] if timed else grid[0, k], RESOLUTION_KEY[axis]
        if _draw_runs(axes, runs, axis, key, corrected):
            axes.set(title=f"Refining {axis}", xlabel=resolution_name(sweep.config, axis))
            axes.set(ylabel=f"{error_name}, {origin}")
            log_log(axes, sorted({level[key] for one in runs for level in _levels(one, axis)}))
            explain_triangles(axes)
            run_legend(axes, len(runs), **place_below(axes))
        if timed and _draw_runs(grid[k, 1], runs, axis, "seconds", corrected):
            grid[k, 1].set_title("Against computing time")
            grid[k, 1].set_xlabel("solver seconds a sample, on one thread")
            log_log(grid[k, 1])
    return figure


def _levels(one: Series, axis: Axis) -> list[dict[str, Any]]:
    return list(one.result.summary[axis]["levels"])


def _draw_runs(axes: Axes, runs: list[Series], axis: Axis, key: str, corrected: bool) -> bool:
    """Draw each run's errors against its levels' `key`, and say whether there were any."""
    any_drawn = False
    for one in runs:
        ladder, levels = one.result.summary[axis], _levels(one, axis)
        order = f"order {order_estimate(ladder)}" if ladder["order"] else "no order"
        any_drawn |= ladder_series(
            axes,
            [level[key] for level in levels],
            [level["corrected"] if corrected else level for level in levels],
            color=one.colour,
            marker=one.marker,
            label=f"{one.label}: {order}",
        )
    if not any_drawn:
        say(axes, f"The errors in {axis} are zero.")
    return any_drawn
