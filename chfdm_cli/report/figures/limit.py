"""Each level's correction and cost, behind an answer to a tolerance."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.report.figures.lettering import typeset
from chfdm_cli.report.figures.style import BLUE, GREY, ORANGE, VERMILION, error_bars, panels
from chfdm_cli.report.tables.limit import verdict
from chfdm_cli.report.tables.shared import is_sampled
from chfdm_cli.results.result import Result

_DECADES = 1e-4  # under the tolerance, below which a correction is round-off


def expect_figure(result: Result) -> Figure:
    summary, sampled = result.summary, is_sampled(result)
    noun = "mean" if sampled else "value"
    detail = f"the {noun} of {typeset(summary['of'])} at t = {summary['t']:g}, {verdict(summary)}"
    figure, ((axes, sizes, costs),) = panels(result, 1, 3, (4, 3.5), detail)
    levels, value, error = summary["levels"], summary["value"], summary["error"]
    sums = np.cumsum([level["correction"] for level in levels])
    noise = np.sqrt(np.cumsum([level["noise"] ** 2 for level in levels]))
    intervals = np.transpose([sums - noise, sums + noise]).tolist()
    error_bars(axes, range(len(levels)), sums, intervals, color=BLUE, label="on each grid")
    axes.axhspan(value - error, value + error, color=VERMILION, alpha=0.2, linewidth=0)
    axes.axhline(value, color=VERMILION, linewidth=1, label="the equation's, with its error")
    digits = int(np.clip(np.log10(max(abs(value), 1e-300) / max(error, 1e-300)) + 2, 2, 15))
    axes.set(title=f"{noun.capitalize()} {value:.{digits}g} ± {error:.2g}")
    axes.legend()
    _name_levels(axes, levels)
    draw_levels(sizes, costs, summary, sampled)
    return figure


def draw_levels(sizes: Axes, costs: Axes, summary: dict[str, Any], sampled: bool = True) -> None:
    levels, tolerance = summary["levels"], summary["tolerance"]
    places, floor = np.arange(len(levels)), _DECADES * tolerance
    for key, first, label, form, colour in (
        ("correction", 1, "size", "o-", BLUE),
        ("noise", 0, "95% sampling error", "s:", GREY),
    ):
        found = np.abs([level[key] for level in levels])[first:]
        if (found > floor).any():
            shown = np.where(found > floor, found, np.nan)
            sizes.plot(places[first:], shown, form, label=label, color=colour)
    sizes.axhline(tolerance, color=VERMILION, linestyle="--", linewidth=1, label="tolerance")
    sizes.set(title="Corrections" + " in L¹" * ("l1_error" in summary), yscale="log")
    sizes.margins(y=0.35)  # room for the legend, clear of the tolerance's line
    sizes.legend()
    bars = costs.bar(places, [level["node_steps"] for level in levels], color=ORANGE)
    if sampled:
        costs.bar_label(bars, [f"{level['samples']:,}" for level in levels], fontsize=7)
    costs.set(title="Cost, and samples" if sampled else "Cost", ylabel="node-steps")
    costs.margins(y=0.1)
    for axes in (sizes, costs):
        _name_levels(axes, levels)


def _name_levels(axes: Axes, levels: list[dict[str, Any]]) -> None:
    labels = [f"{level['n']}\n{level['m']}" for level in levels]
    axes.set_xticks(range(len(levels)), labels, fontsize=9 if len(levels) < 8 else 7)
    axes.set(xlabel="cells n, over steps m", xlim=(-0.6, len(levels) - 0.4))
