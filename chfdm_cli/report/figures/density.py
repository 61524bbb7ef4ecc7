"""A density and its band, over a histogram of plain samples."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.report.figures.limit import draw_levels
from chfdm_cli.report.figures.style import BLUE, GREY, VERMILION, panels
from chfdm_cli.report.tables.density import l1_error_text
from chfdm_cli.report.tables.limit import verdict
from chfdm_cli.report.tables.shared import stored_band, value_name
from chfdm_cli.results.findings import Array
from chfdm_cli.results.result import Result

_NAMES = {
    "conditional": "conditional estimate",
    "kde": "kernel estimate",
    "histogram": "histogram estimate",
}
_UNSHOWN_TAIL = 2e-4


def shown_range(y: Array, pdf: Array) -> tuple[float, float]:
    """Where the mass is, with a margin."""
    masses = np.cumsum(pdf * np.gradient(y))
    low, high = np.interp([_UNSHOWN_TAIL, 1 - _UNSHOWN_TAIL], masses / masses[-1], y)
    margin = 0.05 * (high - low) + np.diff(y).min()
    return low - margin, high + margin


def draw_band(
    axes: Axes,
    y: Array,
    low: Array,
    high: Array,
    reliable: Array,
    colour: Any,
    labelled: bool = False,
) -> None:
    """Filled where it is reliable, and hatched elsewhere."""
    doubtful = np.convolve(~reliable, np.ones(3))[1:-1] > 0
    for where, label, style in (
        (reliable, "pointwise 95% band", {"facecolor": colour, "alpha": 0.3, "lw": 0}),
        (
            doubtful,
            "band, unreliable",
            {"facecolor": "none", "edgecolor": colour, "hatch": "/////", "alpha": 0.6, "lw": 0.5},
        ),
    ):
        if where.any():
            shown: dict[str, Any] = {"label": label} if labelled else {}
            axes.fill_between(y, low, high, where, **shown, **style)


def density_figure(result: Result) -> Figure:
    summary, config = result.summary, result.config
    if "levels" in summary:
        figure, grid = panels(result, 2, 2, (5.2, 2.9), f"the equation's own, {verdict(summary)}")
        draw_levels(grid[0, 1], grid[1, 1], summary)
    else:
        figure, grid = panels(result, 2, 1, (7, 2.4), f"n = {config.n}, m = {config.m}", (3.2, 1))
    axes, below = grid[:, 0]
    y, pdf = result["y"], result["pdf"]
    low, high, reliable = stored_band(result, "pdf", pdf, result["pdf_standard_error"])
    limits, step = shown_range(y, pdf), "mid" if summary["method"] == "histogram" else None

    if not step and "plain" in result:
        _plain_histogram(axes, result, limits)
    # A histogram's band is for the centres of its bins, so it is not drawn in steps.
    shown = (limits[0] <= y) & (y <= limits[1])
    draw_band(axes, y[shown], np.maximum(low, 0)[shown], high[shown], reliable[shown], BLUE, True)
    line = {"color": BLUE, "linewidth": 1.4, "drawstyle": "steps-mid" if step else "default"}
    axes.plot(y, pdf, label=_NAMES[summary["method"]], **line)
    # The band is often thinner than the line, so it is drawn again on its own scale.
    draw_band(below, y, low - pdf, high - pdf, reliable, BLUE)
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
    counts, edges = np.histogram(result["plain"], int(np.clip(result.samples**0.5, 8, 80)), limits)
    heights = counts / (result.samples * np.diff(edges))
    axes.stairs(heights, edges, fill=True, color=GREY, alpha=0.22, label="plain samples")
