"""Strong errors against resolution, with the theory's slopes."""

from fractions import Fraction
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis, Config
from chfdm_cli.report.figures.base import Figures
from chfdm_cli.report.figures.ladders import ladder_comparison, legend_below, resolution_label
from chfdm_cli.report.figures.style import (
    BLUE,
    VERMILION,
    error_bars,
    log_log,
    panels,
    say,
    slope_line,
)
from chfdm_cli.report.tables.ladders import fits_successive, ladders, order_estimate
from chfdm_cli.report.tables.shared import estimate, point_text
from chfdm_cli.results.result import Result


def strong_order_figure(result: Result) -> Figure:
    summary, all_ladders = result.summary, ladders(result)
    detail = f"T = {result.config.T:g}, {point_text(summary)}, ζ = {summary['zeta']:g}"
    figure, (row,) = panels(result, 1, len(all_ladders), (5, 4.4), detail)
    for axes, (axis, ladder) in zip(row, all_ladders, strict=True):
        if min(level["error"] for level in ladder["levels"]) > 0:
            _ladder(axes, result.config, axis, ladder)
        else:
            say(axes, f"The errors in {axis} are zero at this x.")
    return figure


def _ladder(axes: Axes, config: Config, axis: Axis, ladder: dict[str, Any]) -> None:
    key, levels = RESOLUTION_KEY[axis], ladder["levels"]
    resolutions = [level[key] for level in levels]
    differences = [level["next"] for level in levels[:-1]]

    def series(entries: list[dict[str, Any]], **style: Any) -> None:
        errors, intervals = [one["error"] for one in entries], [one["ci"] for one in entries]
        error_bars(axes, resolutions[: len(entries)], errors, intervals, **style)

    reference_label = f"against {key} = {ladder['reference'][key]}"
    next_label = "against the next level"
    if fits_successive(ladder):
        fitted, next_label = differences, f"{next_label} (fitted)"
    else:
        fitted, reference_label = levels, f"{reference_label} (fitted)"
    series(levels, color=BLUE, label=reference_label)
    if differences:
        series(differences, color=VERMILION, marker="s", label=next_label)
        errors = [entry["error"] for entry in fitted]
        if ladder["theory"] and min(errors) > 0:
            label = f"theory: order {Fraction(ladder['theory']).limit_denominator(16)}"
            # A little below the data, so as not to hide them.
            slope_line(axes, resolutions[: len(errors)], errors, -ladder["theory"], label, 0.85)
    if "exact_rms" in levels[0]:
        if levels[0]["rms"]["error"] != levels[0]["error"]:  # they are the same if ζ = 2
            rms = [level["rms"] for level in levels]
            series(rms, color="grey", linestyle="", mfc="none", label="root mean square")
        exact, label = [level["exact_rms"] for level in levels], "exact root mean square"
        axes.plot(resolutions, exact, "x", color="black", ms=8, zorder=3, label=label)
    axes.set(
        title=f"{axis.capitalize()}: order {order_estimate(ladder)}",
        xlabel=resolution_label(config, axis, ladder),
        ylabel=r"error  $(\mathrm{E}\,|\cdot|^\zeta)^{1/\zeta}$",
    )
    log_log(axes, resolutions)
    legend_below(axes, [estimate(level, "error") for level in levels])


FIGURES = Figures(strong_order_figure, lambda sweep: ladder_comparison(sweep, "strong error"))
