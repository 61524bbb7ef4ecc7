"""The look that all figures share."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator
from matplotlib.transforms import ScaledTranslation

from chfdm_cli.report.figures.layout import ClearLayout
from chfdm_cli.report.figures.lettering import clipped, number_label, typeset
from chfdm_cli.report.summary import count_text, equation_text, unshown_keys
from chfdm_cli.results.result import Result

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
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
RESOLUTION_LABEL = {"space": "cells n", "time": "steps m"}


def panels(
    result: Result,
    rows: int,
    columns: int,
    size: tuple[float, float],
    detail: str,
    heights: Sequence[float] | None = None,
) -> tuple[Figure, Any]:
    """A grid of panels, each of this size in inches, under a title that gives the setting."""
    figure = Figure((max(5.5, columns * size[0]), rows * size[1] + 0.5), layout=ClearLayout())
    setting = [
        typeset(equation_text(result.config, unshown_keys(result))),
        ", ".join(filter(None, [detail, count_text(result)])),
    ]
    longest = int(_TITLE_LETTERS_AN_INCH * figure.get_figwidth())
    title = "\n".join(clipped(line, longest) for line in setting if line)
    figure.suptitle(title, parse_math=False)
    return figure, figure.subplots(rows, columns, squeeze=False, height_ratios=heights)


def error_bars(
    axes: Axes, x: Any, y: Any, intervals: Sequence[Sequence[float] | None], **style: Any
) -> None:
    ends = np.array(
        [interval or (value, value) for value, interval in zip(y, intervals, strict=True)]
    ).T
    axes.errorbar(x, y, yerr=np.abs(ends - y), **{"marker": "o", **style})


def log_log(axes: Axes, ticks: Sequence[float] | None = None) -> None:
    axes.set(xscale="log", yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        steps = (1,) if high > 500 * low else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 5, 7)
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FuncFormatter(lambda value, _: number_label(value)))
        axis.set_minor_formatter(NullFormatter())
    if ticks is not None:
        shown = ticks[:: 1 + len(ticks) // 9]
        axes.set_xticks(shown, [f"{x:.0f}" if 1 <= x < 1e7 else number_label(x, 2) for x in shown])
        axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(alpha=0.25, linewidth=0.5)


def slope_line(axes: Axes, x: Any, y: Any, slope: float, label: str, offset: float = 1.0) -> None:
    """A line of this slope through the middle of the data, times `offset`."""
    x = np.asarray(x, dtype=float)
    level = offset * np.exp(np.mean(np.log(y) - slope * np.log(x)))
    axes.plot(x, level * x**slope, "--", color="black", linewidth=1, label=label)


def space_axis(axes: Axes, length: float, name: str = "x") -> None:
    axes.set(**{f"{name}label": name, f"{name}lim": (0, length)})
    if 0 < (turns := length / np.pi) <= 2 and turns.is_integer():
        labels = ["0", "π/4", "π/2", "3π/4", "π"] if turns == 1 else ["0", "π/2", "π", "3π/2", "2π"]
        getattr(axes, f"{name}axis").set_ticks(np.linspace(0, length, 5), labels)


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
