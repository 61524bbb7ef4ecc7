"""The look that all figures share."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator
from matplotlib.transforms import ScaledTranslation

from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.report.figures.layout import ClearLayout
from chfdm_cli.report.figures.lettering import clipped, number_label, typeset
from chfdm_cli.report.summary import count_text, equation_text, unshown_keys
from chfdm_cli.results.result import Result

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#666666"
PALETTE = [BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY]
STYLE: dict[str, Any] = {
    "axes.formatter.limits": (-4, 5),  # beyond these powers of ten, the axis has one factor
    "axes.formatter.use_mathtext": True,
    "axes.prop_cycle": f"cycler(color={PALETTE})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "errorbar.capsize": 2.5,
    "figure.titlesize": 10,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 150,
}
_TITLE_LETTERS_AN_INCH = 45  # so that each part of a title takes about four lines at most
# The ticks of a side of length π, and of 2π.
_QUARTERS = {1.0: ["0", "π/4", "π/2", "3π/4", "π"], 2.0: ["0", "π/2", "π", "3π/2", "2π"]}
LARGEST_PANEL = 60  # inches, for one that grows with the number of runs


def panels(
    result: Result,
    rows: int,
    columns: int,
    size: tuple[float, float],
    detail: str,
    heights: Sequence[float] | None = None,
) -> tuple[Figure, Any]:
    """A grid of panels, each of this size in inches, under a title that gives the setting.

    `detail` goes into the title's second line. The panels are an array (row, column) of `Axes`.
    """
    figure = Figure((max(5.5, columns * size[0]), rows * size[1] + 0.5), layout=ClearLayout())
    setting = [
        typeset(equation_text(result.config, unshown_keys(result))),
        ", ".join(filter(None, [detail, count_text(result)])),
    ]
    longest = int(_TITLE_LETTERS_AN_INCH * figure.get_figwidth())
    title = "\n".join(clipped(line, longest) for line in setting if line)
    figure.suptitle(title, parse_math=False)
    return figure, figure.subplots(rows, columns, squeeze=False, height_ratios=heights)


def grid_shape(count: int) -> tuple[int, int]:
    """The rows and columns for so many panels: three abreast, but four make a square."""
    columns = 2 if count == 4 else min(count, 3)
    return math.ceil(count / columns), columns


def error_bars(
    axes: Axes, x: Any, y: Any, intervals: Sequence[Sequence[float] | None], **style: Any
) -> None:
    ends = [interval or (value, value) for value, interval in zip(y, intervals, strict=True)]
    style.setdefault("marker", "o")
    axes.errorbar(x, y, yerr=np.abs(np.transpose(ends) - y), **style)


def log_log(axes: Axes, ticks: Sequence[float] | None = None) -> None:
    """Make both axes logarithmic, with plain numbers. `ticks` are those of x."""
    axes.set(xscale="log", yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=_ticks_in_a_decade(*axis.get_view_interval())))
        axis.set_major_formatter(FuncFormatter(lambda value, _: number_label(value)))
        axis.set_minor_formatter(NullFormatter())
    if ticks is not None:
        shown = ticks[:: 1 + len(ticks) // 9]  # nine at most
        axes.set_xticks(shown, [f"{x:.0f}" if 1 <= x < 1e7 else number_label(x, 2) for x in shown])
        axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(alpha=0.25, linewidth=0.5)


def _ticks_in_a_decade(low: float, high: float) -> tuple[float, ...]:
    """The shorter the axis, the more, so that it always has a few."""
    if high > 500 * low:
        return (1,)
    if high > 8 * low:
        return (1, 2, 5)
    return (1, 1.5, 2, 3, 5, 7)


def slope_line(axes: Axes, x: Any, y: Any, slope: float, label: str, offset: float = 1.0) -> None:
    """A line of this slope through the middle of the data, times `offset`."""
    x = np.asarray(x, dtype=float)
    level = offset * np.exp(np.mean(np.log(y) - slope * np.log(x)))
    axes.plot(x, level * x**slope, "--", color="black", linewidth=1, label=label)


def space_axis(axes: Axes, result: Result, name: str = "x", along: str = "x") -> None:
    """Let the panel's axis `along` span the domain's side `name`, in fractions of π if they fit."""
    length = result.config.problem.domain.sides[COORDINATES.index(name)].length
    axes.set(**{f"{along}label": name, f"{along}lim": (0, length)})
    if labels := _QUARTERS.get(length / np.pi):
        getattr(axes, f"{along}axis").set_ticks(np.linspace(0, length, 5), labels)


def end_label(length: float) -> str:
    """Of a side of the domain, as `space_axis` would give it."""
    labels = _QUARTERS.get(length / np.pi)
    return labels[-1] if labels else number_label(length)


def place_below(axes: Axes) -> dict[str, Any]:
    """For a legend: a fixed distance under the panel, which clears the label of its x axis."""
    lowered = axes.transAxes + ScaledTranslation(0, -0.47, axes.figure.dpi_scale_trans)  # inches
    return {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": lowered}


def say(axes: Axes, message: str) -> None:
    """Fill a panel that has nothing to draw with the reason."""
    text = textwrap.fill(message, 42, max_lines=9)
    axes.text(
        0.5,
        0.5,
        text,
        ha="center",
        va="center",
        color=GREY,
        fontsize=9,
        parse_math=False,
        transform=axes.transAxes,
    )
    axes.set_axis_off()
