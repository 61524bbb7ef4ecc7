"""A panel for each of the paper's claims, with the measurements behind its verdict."""

import math
import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.report.figures.base import Figures
from chfdm_cli.report.figures.comparison import comparison_panels, series_of
from chfdm_cli.report.figures.layout import name_ticks
from chfdm_cli.report.figures.style import (
    BLUE,
    GREEN,
    GREY,
    LARGEST_PANEL,
    VERMILION,
    error_bars,
    log_log,
    panels,
    say,
    slope_line,
)
from chfdm_cli.report.tables.verify import measured_cell
from chfdm_cli.results.result import Result

_COLUMNS = 4
_VERDICT_COLOURS = {"pass": GREEN, "fail": VERMILION}


def verify_figure(result: Result) -> Figure:
    claims = result.summary["claims"]
    columns = min(_COLUMNS, len(claims))
    figure, grid = panels(
        result, math.ceil(len(claims) / columns), columns, (4.2, 3.2), f"T = {result.config.T:g}"
    )
    for axes in grid.flat[len(claims) :]:
        axes.set_axis_off()
    for axes, claim in zip(grid.flat, claims, strict=False):
        measurement = ""
        if claim["measured"] is not None:
            measurement = f"{measured_cell(claim)}; passes if {claim['rule']}"
        axes.set_title(
            f"{claim['name']}: {claim['verdict']}\n{measurement}",
            fontsize=9,
            color=_VERDICT_COLOURS.get(claim["verdict"], GREY),
        )
        if "panel" in claim:
            _panel(axes, result, claim)
        else:
            say(axes, claim["reason"])
    return figure


def _panel(axes: Axes, result: Result, claim: dict[str, Any]) -> None:
    panel, stem = claim["panel"], claim["name"].replace("-", "_")
    x, y, low, high = (result[stem + suffix] for suffix in ("_at", "", "_low", "_high"))
    error_bars(axes, x, y, list(zip(low, high, strict=True)), color=BLUE, markersize=3.5)
    axes.set(xlabel=panel["x_label"], ylabel=panel["y_label"])
    if panel["slope"] is not None and y.min() > 0:
        slope_line(
            axes, x, y, panel["slope"], f"claimed slope {panel['slope']:g}".replace("-", "−")
        )
        axes.legend()
    if panel["slope"] == 0:  # the claim is that something stays bounded
        axes.set_xscale("log")
        axes.set_xticks(x, [f"{tick:.0f}" for tick in x])
        axes.set_xticks([], minor=True)
        axes.set_ylim(0, 1.3 * high.max() or 1)
    elif panel["logarithmic"] and y.min() > 0:
        log_log(axes, x.tolist())
    else:
        axes.locator_params(axis="x", nbins=6)
    if claim["verdict"] != "pass":
        reason = textwrap.fill(claim["reason"], 45, max_lines=4)
        axes.text(
            0.03, 0.03, reason, color=GREY, fontsize=8, parse_math=False, transform=axes.transAxes
        )


def _comparison(sweep: Result) -> Figure:
    """The verdicts, with a column for each run and a row for each claim."""
    series = series_of(sweep)
    claims_by_run = [one.result.summary["claims"] for one in series]
    names = list(dict.fromkeys(claim["name"] for claims in claims_by_run for claim in claims))
    size = (min(3 + 1.5 * len(series), LARGEST_PANEL), 1.5 + 0.3 * len(names))
    figure, ((axes,),) = comparison_panels(sweep, 1, 1, size, ["T"])
    for column, claims in enumerate(claims_by_run):
        for claim in claims:
            row, verdict = names.index(claim["name"]), claim["verdict"]
            colour = _VERDICT_COLOURS.get(verdict, GREY)
            axes.text(column, row, verdict, color=colour, ha="center", va="center")
    axes.set(xlim=(-0.5, len(series) - 0.5), ylim=(len(names) - 0.5, -0.5))
    name_ticks(axes.xaxis, [textwrap.fill(one.label, 18) for one in series])
    name_ticks(axes.yaxis, names)
    return figure


FIGURES = Figures(verify_figure, _comparison)
