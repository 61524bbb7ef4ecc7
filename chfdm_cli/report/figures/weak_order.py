"""The sizes of weak errors against resolution, with the fitted slope."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis, Config
from chfdm_cli.report.figures.base import Figures
from chfdm_cli.report.figures.ladders import (
    explain_triangles,
    ladder_comparison,
    ladder_series,
    legend_below,
    resolution_label,
)
from chfdm_cli.report.figures.lettering import typeset
from chfdm_cli.report.figures.style import BLUE, GREEN, VERMILION, log_log, panels, say, slope_line
from chfdm_cli.report.tables.ladders import fits_successive, ladders, order_estimate
from chfdm_cli.report.tables.shared import estimate
from chfdm_cli.results.result import Result


def weak_order_figure(result: Result) -> Figure:
    all_ladders = ladders(result)
    detail = f"the mean of {typeset(result.summary['of'])} at T = {result.config.T:g}"
    figure, (row,) = panels(result, 1, len(all_ladders), (5, 4.4), detail)
    for axes, (axis, ladder) in zip(row, all_ladders, strict=True):
        _ladder(axes, result.config, axis, ladder)
    return figure


def _ladder(axes: Axes, config: Config, axis: Axis, ladder: dict[str, Any]) -> None:
    key, levels = RESOLUTION_KEY[axis], ladder["levels"]
    resolutions = [level[key] for level in levels]
    label = f"against {key} = {ladder['reference'][key]}"
    if not ladder_series(axes, resolutions, levels, color=BLUE, label=label):
        say(axes, f"The weak errors in {axis} are zero.")
        return
    corrected = [level.get("corrected") for level in levels]
    if all(corrected):
        label = "corrected for the reference"
        ladder_series(
            axes, resolutions, corrected, color=GREEN, marker="D", mfc="none", label=label
        )
    if len(levels) > 1:
        differences, label = [level["next"] for level in levels[:-1]], "against the next level"
        ladder_series(axes, resolutions[:-1], differences, color=VERMILION, marker="s", label=label)
    title = f"{axis.capitalize()}: no order"
    if fitted := [level for level in levels if level["fitted"]]:
        entries = [level["next"] for level in fitted] if fits_successive(ladder) else fitted
        errors = [abs(entry["error"]) for entry in entries]
        slope_line(axes, [level[key] for level in fitted], errors, -ladder["order"], "fit")
        title = f"{axis.capitalize()}: weak order {order_estimate(ladder)}"
    axes.set(
        title=title,
        xlabel=resolution_label(config, axis, ladder),
        ylabel="size of the error in the mean",
    )
    log_log(axes, resolutions)
    explain_triangles(axes)
    legend_below(axes, [estimate(level, "error") for level in levels])


FIGURES = Figures(weak_order_figure, lambda sweep: ladder_comparison(sweep, "weak error"))
