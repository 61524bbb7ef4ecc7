"""Each level's correction and cost in a multilevel Monte Carlo estimate."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from chfdm_cli.report.figures.style import BLUE, GREY, ORANGE, VERMILION

_NEGLIGIBLE = 1e-4  # times the tolerance. A smaller size is taken for round-off, and is not drawn.


def draw_levels(sizes: Axes, costs: Axes, summary: dict[str, Any], sampled: bool = True) -> None:
    levels, tolerance = summary["levels"], summary["tolerance"]
    places = np.arange(len(levels))

    def draw(key: str, first_level: int, form: str, **style: Any) -> None:
        values = np.abs([level[key] for level in levels[first_level:]])
        shown = values > _NEGLIGIBLE * tolerance
        if shown.any():
            sizes.plot(places[first_level:], np.where(shown, values, np.nan), form, **style)

    draw("correction", 1, "o-", label="size", color=BLUE)  # level 0 holds the estimate itself
    draw("noise", 0, "s:", label="95% sampling error", color=GREY)
    sizes.axhline(tolerance, color=VERMILION, linestyle="--", linewidth=1, label="tolerance")
    sizes.set(title="Corrections in L¹" if "l1_error" in summary else "Corrections", yscale="log")
    sizes.margins(y=0.35)  # room for the legend, clear of the tolerance's line
    sizes.legend()
    bars = costs.bar(places, [level["node_steps"] for level in levels], color=ORANGE)
    if sampled:
        costs.bar_label(bars, [f"{level['samples']:,}" for level in levels], fontsize=7)
    costs.set(title="Cost, and samples" if sampled else "Cost", ylabel="node-steps")
    costs.margins(y=0.1)
    for axes in (sizes, costs):
        name_levels(axes, levels)


def name_levels(axes: Axes, levels: list[dict[str, Any]]) -> None:
    labels = [f"{level['n']}\n{level['m']}" for level in levels]
    axes.set_xticks(range(len(levels)), labels, fontsize=9 if len(levels) < 8 else 7)
    axes.set(xlabel="cells n, over steps m", xlim=(-0.6, len(levels) - 0.4))
