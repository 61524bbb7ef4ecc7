"""For each ladder: the densities, their differences from the reference, and the L¹ distances."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis
from chfdm_cli.report.figures.density import shown_range
from chfdm_cli.report.figures.style import (
    BLUE,
    GREY,
    RESOLUTION_LABEL,
    error_bars,
    log_log,
    panels,
    say,
)
from chfdm_cli.report.tables.shared import Z_95, ladders
from chfdm_cli.report.typesetting import Estimate
from chfdm_cli.results.result import Result


def convergence_figure(result: Result) -> Figure:
    found, name = ladders(result), f"u({result.summary['t']:g}, {result.summary['x']:.4g})"
    figure, rows = panels(result, len(found), 3, (4.2, 3.2), f"the density of {name}")
    for (densities, differences, distances), (axis, ladder) in zip(rows, found, strict=True):
        key, fixed = RESOLUTION_KEY[axis], "m" if axis == "space" else "n"
        y, sizes, (*levels, reference) = (
            result[f"{axis}_y"],
            result[f"{axis}_{key}"],
            result[f"{axis}_pdf"],
        )
        margins = Z_95 * result[f"{axis}_difference_standard_error"]
        colours = colormaps["viridis"](np.linspace(0.85, 0.1, len(levels)))
        for size, pdf, margin, colour in zip(sizes, levels, margins, colours, strict=False):
            densities.plot(y, pdf, color=colour, linewidth=1.2, label=f"{key} = {size}")
            differences.plot(y, pdf - reference, color=colour, linewidth=1.2)
            differences.fill_between(
                y,
                pdf - reference - margin,
                pdf - reference + margin,
                color=colour,
                alpha=0.25,
                lw=0,
            )
        densities.plot(y, reference, ":", color="black", label=f"{key} = {sizes[-1]}")
        shared = {"xlabel": name, "xlim": shown_range(y, reference)}
        densities.set(
            title=f"Refining {axis}, at {fixed} = {ladder['reference'][fixed]}",
            ylabel="density",
            **shared,
        )
        densities.legend()
        differences.set(title=f"Difference from {key} = {sizes[-1]}, with 95% bands", **shared)
        _distances(distances, axis, ladder)
    return figure


def _distances(axes: Axes, axis: Axis, ladder: dict[str, Any]) -> None:
    levels, key = ladder["levels"], RESOLUTION_KEY[axis]
    if min(level["l1"] for level in levels) <= 0:
        say(axes, "The densities are identical.")
        return
    sizes = [level[key] for level in levels]
    for resolved, style in (
        (True, {"label": "L¹ distance"}),
        (False, {"label": "not fitted", "mfc": "white", "ls": ""}),
    ):
        if chosen := [level for level in levels if level["resolved"] == resolved]:
            x, y, intervals = ([level[name] for level in chosen] for name in (key, "l1", "ci"))
            error_bars(axes, x, y, intervals, color=BLUE, **style)
    if "exact_l1" in levels[0]:  # the estimate has no noise then, and a floor at round-off
        axes.plot(
            sizes, [level["exact_l1"] for level in levels], "x", color="black", ms=8, label="exact"
        )
    else:
        axes.plot(
            sizes,
            [level["noise_floor"] for level in levels],
            "_--",
            color=GREY,
            label="noise floor",
        )
    title = (
        "No order: too few levels"
        if ladder["order"] is None
        else f"Observed order {Estimate(ladder['order'], ladder['ci'])}"
    )
    axes.set(title=title, xlabel=RESOLUTION_LABEL[axis], ylabel="L¹ distance to the reference")
    log_log(axes, sizes)
    axes.legend()
