"""A density and its band, over a histogram of plain samples."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.report.figures.style import BLUE, GREY, VERMILION, panels
from chfdm_cli.report.tables.shared import Z_95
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
    low, high = np.interp([_UNSHOWN_TAIL, 1 - _UNSHOWN_TAIL], np.cumsum(pdf) / pdf.sum(), y)
    margin = 0.05 * (high - low) + y[1] - y[0]
    return low - margin, high + margin


def density_figure(result: Result) -> Figure:
    summary, config = result.summary, result.config
    figure, ((axes,), (below,)) = panels(
        result, 2, 1, (7, 2.4), f"n = {config.n}, m = {config.m}", (3.2, 1)
    )
    y, pdf, margin = result["y"], result["pdf"], Z_95 * result["pdf_standard_error"]
    limits, step = shown_range(y, pdf), "mid" if summary["method"] == "histogram" else None

    if not step:
        _plain_histogram(axes, result, limits)
    band = {"color": BLUE, "alpha": 0.3, "linewidth": 0, "step": step}
    axes.fill_between(
        y, np.maximum(pdf - margin, 0), pdf + margin, label="pointwise 95% band", **band
    )
    line = {"color": BLUE, "linewidth": 1.4, "drawstyle": "steps-mid" if step else "default"}
    axes.plot(y, pdf, label=_NAMES[summary["method"]], **line)
    # The band is often thinner than the line, so it is drawn again on its own scale.
    below.fill_between(y, -margin, margin, **band)
    if "exact_pdf" in result:
        axes.plot(y, result["exact_pdf"], "--", color=VERMILION, label="exact")
        below.plot(y, result["exact_pdf"] - pdf, "--", color=VERMILION, linewidth=1)
    name = f"u({summary['t']:g}, {summary['x']:.4g})"
    axes.set(
        title=f"Density of {name}: estimated L¹ error {summary['l1_error']:.2g}",
        ylabel="density",
        xlim=limits,
    )
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    axes.tick_params(labelbottom=False)
    axes.legend()
    below.set(xlabel=name, ylabel="band minus\nestimate", xlim=limits)
    return figure


def _plain_histogram(axes: Axes, result: Result, limits: tuple[float, float]) -> None:
    counts, edges = np.histogram(result["plain"], int(np.clip(result.samples**0.5, 8, 80)), limits)
    heights = counts / (result.samples * np.diff(edges))
    axes.stairs(heights, edges, fill=True, color=GREY, alpha=0.22, label="plain samples")
