"""Strong errors against resolution, with the theory's slopes."""

from fractions import Fraction
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis
from chfdm_cli.report.figures.style import (
    BLUE,
    RESOLUTION_LABEL,
    VERMILION,
    error_bars,
    log_log,
    panels,
    place_below,
    say,
    slope_line,
)
from chfdm_cli.report.tables.shared import estimate, ladders, order_estimate, point_text
from chfdm_cli.report.typesetting import Estimate
from chfdm_cli.results.result import Result


def strong_order_figure(result: Result) -> Figure:
    summary, found = result.summary, ladders(result)
    detail = f"T = {result.config.T:g}, {point_text(summary)}, ζ = {summary['zeta']:g}"
    figure, (row,) = panels(result, 1, len(found), (5, 4.4), detail)
    for axes, (axis, ladder) in zip(row, found, strict=True):
        if min(level["error"] for level in ladder["levels"]) > 0:
            _ladder(axes, axis, ladder)
        else:
            say(axes, f"The errors in {axis} are zero at this x.")
    return figure


def _ladder(axes: Axes, axis: Axis, ladder: dict[str, Any]) -> None:
    key, levels = RESOLUTION_KEY[axis], ladder["levels"]
    sizes, errors = [level[key] for level in levels], [level["error"] for level in levels]

    def series(entries: list[dict[str, Any]], **style: Any) -> None:
        values, intervals = ([entry[name] for entry in entries] for name in ("error", "ci"))
        error_bars(axes, sizes[: len(entries)], values, intervals, **style)

    successive = ladder["fitted_to"] == "successive levels"
    labels = [f"against {key} = {ladder['reference'][key]}", "against the next level"]
    labels[successive] += " (fitted)"
    series(levels, color=BLUE, label=labels[0])
    if len(levels) > 1:
        series(
            [level["next"] for level in levels[:-1]], color=VERMILION, marker="s", label=labels[1]
        )
        fitted = [level["next"]["error"] for level in levels[:-1]] if successive else errors
        if ladder["theory"] and min(fitted) > 0:
            label = f"theory: order {Fraction(ladder['theory']).limit_denominator(16)}"
            slope_line(axes, sizes[: len(fitted)], fitted, -ladder["theory"], label, 0.85)
    if "exact_rms" in levels[0]:
        if (rms := [level["rms"] for level in levels])[0]["error"] != errors[0]:  # unless ζ = 2
            series(rms, color="grey", linestyle="", mfc="none", label="root mean square")
        exact = [level["exact_rms"] for level in levels]
        axes.plot(sizes, exact, "x", color="black", ms=8, zorder=3, label="exact root mean square")
    fixed = "m" if axis == "space" else "n"
    axes.set(
        title=f"{axis.capitalize()}: order {order_estimate(ladder)}",
        xlabel=f"{RESOLUTION_LABEL[axis]}  (at {fixed} = {ladder['reference'][fixed]})",
        ylabel=r"error  $(\mathrm{E}\,|\cdot|^\zeta)^{1/\zeta}$",
    )
    log_log(axes, sizes)
    legend_below(axes, [estimate(level, "error") for level in levels])


def legend_below(axes: Axes, shown: list[Estimate]) -> None:
    """Outside the panel, where no error bar can reach it."""
    title = "The error bars are unreliable." if any(one.is_doubtful for one in shown) else None
    axes.legend(**place_below(axes), ncols=2, title=title, title_fontsize=8.5)
