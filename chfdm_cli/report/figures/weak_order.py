"""The sizes of weak errors against resolution, with the fitted slope."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis
from chfdm_cli.report.figures.ladder_series import explain_triangles, ladder_series
from chfdm_cli.report.figures.lettering import typeset
from chfdm_cli.report.figures.strong_order import legend_below
from chfdm_cli.report.figures.style import (
    BLUE,
    GREEN,
    RESOLUTION_LABEL,
    VERMILION,
    log_log,
    panels,
    say,
    slope_line,
)
from chfdm_cli.report.tables.shared import estimate, ladders, order_estimate
from chfdm_cli.results.result import Result


def weak_order_figure(result: Result) -> Figure:
    found = ladders(result)
    detail = f"the mean of {typeset(result.summary['of'])} at T = {result.config.T:g}"
    figure, (row,) = panels(result, 1, len(found), (5, 4.4), detail)
    for axes, (axis, ladder) in zip(row, found, strict=True):
        _ladder(axes, axis, ladder)
    return figure


def _ladder(axes: Axes, axis: Axis, ladder: dict[str, Any]) -> None:
    key, fixed, levels = RESOLUTION_KEY[axis], "m" if axis == "space" else "n", ladder["levels"]
    sizes, steps = [level[key] for level in levels], [level["next"] for level in levels[:-1]]
    if not ladder_series(
        axes, sizes, levels, color=BLUE, label=f"against {key} = {ladder['reference'][key]}"
    ):
        say(axes, f"The weak errors in {axis} are zero.")
        return
    if all(corrected := [level.get("corrected") for level in levels]):
        label = "corrected for the reference"
        ladder_series(axes, sizes, corrected, color=GREEN, marker="D", mfc="none", label=label)
    if steps:
        ladder_series(
            axes, sizes[:-1], steps, color=VERMILION, marker="s", label="against the next level"
        )
    title = f"{axis.capitalize()}: no order"
    if fitted := [level for level in levels if level["fitted"]]:
        successive = ladder["fitted_to"] == "successive levels"
        errors = [abs((level["next"] if successive else level)["error"]) for level in fitted]
        slope_line(axes, [level[key] for level in fitted], errors, -ladder["order"], "fit")
        title = f"{axis.capitalize()}: weak order {order_estimate(ladder)}"
    axes.set(
        title=title,
        xlabel=f"{RESOLUTION_LABEL[axis]}  (at {fixed} = {ladder['reference'][fixed]})",
        ylabel="size of the error in the mean",
    )
    log_log(axes, sizes)
    explain_triangles(axes)
    legend_below(axes, [estimate(level, "error") for level in levels])
