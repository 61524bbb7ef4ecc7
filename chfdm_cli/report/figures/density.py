"""A density and its band, over a histogram of plain samples."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.report.figures.base import Figures
from chfdm_cli.report.figures.comparison import comparison_panels, draw_curve, run_legend, series_of
from chfdm_cli.report.figures.multilevel import draw_levels
from chfdm_cli.report.figures.style import BLUE, GREY, VERMILION, panels
from chfdm_cli.report.summary import grid_text
from chfdm_cli.report.tables.density import l1_error_text
from chfdm_cli.report.tables.multilevel import verdict
from chfdm_cli.report.tables.shared import Band, stored_band, value_name
from chfdm_cli.results.findings import Array
from chfdm_cli.results.result import Result

_NAMES = {
    "conditional": "conditional estimate",
    "kde": "kernel estimate",
    "histogram": "histogram estimate",
}
_UNSHOWN_TAIL = 2e-4  # the mass that may lie off the panel, on each side


def shown_range(y: Array, pdf: Array) -> tuple[float, float]:
    """Where the mass is, with a margin."""
    masses = np.cumsum(pdf * np.gradient(y))
    low, high = np.interp([_UNSHOWN_TAIL, 1 - _UNSHOWN_TAIL], masses / masses[-1], y)
    margin = 0.05 * (high - low) + np.diff(y).min()
    return low - margin, high + margin


def draw_band(axes: Axes, y: Array, band: Band, colour: Any, labelled: bool = False) -> None:
    """Filled where it is reliable, and hatched elsewhere."""

    def fill(where: Array, label: str, **style: Any) -> None:
        if where.any():
            shown_label = label if labelled else None
            axes.fill_between(y, band.low, band.high, where, label=shown_label, **style)

    fill(band.reliable, "pointwise 95% band", facecolor=colour, alpha=0.3, lw=0)
    # The hatching takes in one more point on each side, so that the two parts meet.
    hatched = np.convolve(~band.reliable, np.ones(3))[1:-1] > 0
    hatching = {"facecolor": "none", "edgecolor": colour, "hatch": "/////", "alpha": 0.6, "lw": 0.5}
    fill(hatched, "band, unreliable", **hatching)


def density_figure(result: Result) -> Figure:
    summary, config = result.summary, result.config
    if "levels" in summary:
        figure, grid = panels(result, 2, 2, (5.2, 2.9), f"the equation's own, {verdict(summary)}")
        draw_levels(grid[0, 1], grid[1, 1], summary)
    else:
        figure, grid = panels(result, 2, 1, (7, 2.4), grid_text(config, (), ["n", "m"]), (3.2, 1))
    axes, below = grid[:, 0]
    y, pdf = result["y"], result["pdf"]
    low, high, reliable = stored_band(result, "pdf", pdf, result["pdf_standard_error"])
    limits, is_histogram = shown_range(y, pdf), summary["method"] == "histogram"

    if not is_histogram and "plain" in result:
        _plain_histogram(axes, result, limits)
    # A histogram's band is for the centres of its bins, so it is not drawn in steps.
    shown = (limits[0] <= y) & (y <= limits[1])
    band = Band(np.maximum(low, 0)[shown], high[shown], reliable[shown])
    draw_band(axes, y[shown], band, BLUE, labelled=True)
    drawstyle = "steps-mid" if is_histogram else "default"
    axes.plot(y, pdf, label=_NAMES[summary["method"]], color=BLUE, lw=1.4, drawstyle=drawstyle)
    # The band is often thinner than the line, so it is drawn again on its own scale.
    draw_band(below, y, Band(low - pdf, high - pdf, reliable), BLUE)
    if "exact_pdf" in result:
        axes.plot(y, result["exact_pdf"], "--", color=VERMILION, label="exact")
        below.plot(y, result["exact_pdf"] - pdf, "--", color=VERMILION, linewidth=1)
    name = value_name(summary)
    axes.set(
        title=f"Density of {name}: estimated L¹ error {l1_error_text(summary)}",
        ylabel="density",
        xlim=limits,
    )
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    axes.tick_params(labelbottom="levels" in summary)
    axes.legend()
    below.set(xlabel=name, ylabel="difference from\nthe estimate", xlim=limits)
    return figure


def _plain_histogram(axes: Axes, result: Result, limits: tuple[float, float]) -> None:
    bins = int(np.clip(result.samples**0.5, 8, 80))  # the square-root rule
    counts, edges = np.histogram(result["plain"], bins, limits)
    heights = counts / (result.samples * np.diff(edges))
    axes.stairs(heights, edges, fill=True, color=GREY, alpha=0.22, label="plain samples")


def _comparison(sweep: Result) -> Figure:
    figure, ((axes,),) = comparison_panels(sweep, 1, 1, (8, 4.2))
    series, ranges = series_of(sweep), []
    for one in series:
        y, pdf = one.result["y"], one.result["pdf"]
        band = stored_band(one.result, "pdf", pdf, one.result["pdf_standard_error"])
        draw_curve(axes, one, y, pdf, band.low, band.high)
        ranges.append(shown_range(y, pdf))
    axes.set(title="Densities, with pointwise 95% bands", xlabel="u", ylabel="density")
    axes.set(xlim=(np.min(ranges), np.max(ranges)), ylim=(0, None))
    run_legend(axes, len(series), loc="upper left", bbox_to_anchor=(1, 1))
    return figure


FIGURES = Figures(density_figure, _comparison)
