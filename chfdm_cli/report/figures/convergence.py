"""For each ladder: the densities, their differences from the reference, and the L¹ distances."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis
from chfdm_cli.report.figures.density import draw_band, shown_range
from chfdm_cli.report.figures.strong_order import legend_below
from chfdm_cli.report.figures.style import (
    BLUE,
    GREY,
    RESOLUTION_LABEL,
    VERMILION,
    error_bars,
    log_log,
    panels,
    say,
)
from chfdm_cli.report.tables.convergence import fit_reasons, fits_successive, no_order_reason
from chfdm_cli.report.tables.shared import (
    estimate,
    ladders,
    order_estimate,
    stored_band,
    value_name,
)
from chfdm_cli.results.result import Result


def convergence_figure(result: Result) -> Figure:
    found, name = ladders(result), value_name(result.summary)
    figure, rows = panels(result, len(found), 3, (4.2, 3.7), f"the density of {name}")
    for (densities, differences, distances), (axis, ladder) in zip(rows, found, strict=True):
        key, fixed = RESOLUTION_KEY[axis], "m" if axis == "space" else "n"
        y, sizes, (*levels, reference) = (
            result[f"{axis}_y"],
            result[f"{axis}_{key}"],
            result[f"{axis}_pdf"],
        )
        error = result[f"{axis}_difference_standard_error"]
        bands = stored_band(result, f"{axis}_difference", result[f"{axis}_pdf"] - reference, error)
        colours = colormaps["viridis"](np.linspace(0.85, 0.1, len(levels)))
        for size, pdf, colour, low, high, reliable in zip(
            sizes, levels, colours, *bands, strict=False
        ):
            densities.plot(y, pdf, color=colour, linewidth=1.2, label=f"{key} = {size}")
            differences.plot(y, pdf - reference, color=colour, linewidth=1.2)
            draw_band(differences, y, low, high, reliable, colour)
        densities.plot(y, reference, ":", color="black", label=f"{key} = {sizes[-1]}")
        shared = {"xlabel": name, "xlim": shown_range(y, reference)}
        densities.set(
            title=f"Refining {axis}, at {fixed} = {ladder['reference'][fixed]}",
            ylabel="density",
            **shared,
        )
        densities.legend()
        differences.set(title=f"Difference from {key} = {sizes[-1]}, with 95% bands", **shared)
        _distances(distances, axis, ladder)
    return figure


def _distances(axes: Axes, axis: Axis, ladder: dict[str, Any]) -> None:
    levels, key = ladder["levels"], RESOLUTION_KEY[axis]
    if min(level["l1"] for level in levels) <= 0:
        say(axes, "The densities are identical.")
        return
    sizes = [level[key] for level in levels]
    reference = f"against {key} = {ladder['reference'][key]}"
    series = [(levels, BLUE, "o", reference)]
    if fits_successive(ladder):
        series.append(
            ([level["next"] for level in levels[:-1]], VERMILION, "s", "against the next")
        )
    for entries, colour, marker, label in series:
        values, intervals = ([entry[name] for entry in entries] for name in ("l1", "ci"))
        style = {"color": colour, "marker": marker, "mfc": "white", "label": label}
        error_bars(axes, sizes[: len(entries)], values, intervals, **style)
    entries, colour, marker, _ = series[-1]
    if fitted := [k for k, reason in enumerate(fit_reasons(ladder)) if reason == "yes"]:
        x, y = [sizes[k] for k in fitted], [entries[k]["l1"] for k in fitted]
        axes.plot(x, y, marker, color=colour, zorder=3, label="fitted")
    if "exact_l1" in levels[0]:  # the estimate has no noise then, and a floor at round-off
        axes.plot(
            sizes, [level["exact_l1"] for level in levels], "x", color="black", ms=8, label="exact"
        )
    else:
        floors = [entry["noise_floor"] for entry in entries]
        axes.plot(sizes[: len(floors)], floors, "_--", color=GREY, label="noise floor of the fit")
    title = (
        f"No order: {no_order_reason(ladder)}"
        if ladder["order"] is None
        else f"Observed order {order_estimate(ladder)}"
    )
    axes.set(title=title, xlabel=RESOLUTION_LABEL[axis], ylabel="L¹ distance")
    log_log(axes, sizes)
    legend_below(axes, [estimate(level, "l1") for level in levels])
