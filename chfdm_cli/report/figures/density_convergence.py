"""For each ladder: the densities, their differences from the reference, and the L¹ distances."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.config.schema import RESOLUTION_KEY, Axis, Config
from chfdm_cli.report.figures.base import Figures
from chfdm_cli.report.figures.density import draw_band, shown_range
from chfdm_cli.report.figures.ladders import ladder_comparison, legend_below, resolution_name
from chfdm_cli.report.figures.style import BLUE, GREY, VERMILION, error_bars, log_log, panels, say
from chfdm_cli.report.tables.density_convergence import fit_reasons, no_order_reason
from chfdm_cli.report.tables.ladders import (
    FIXED_KEY,
    fits_successive,
    ladders,
    order_estimate,
    reference_text,
)
from chfdm_cli.report.tables.shared import Band, estimate, stored_band, value_name
from chfdm_cli.results.result import Result


def convergence_figure(result: Result) -> Figure:
    all_ladders, detail = ladders(result), f"the density of {value_name(result.summary)}"
    figure, rows = panels(result, len(all_ladders), 3, (4.2, 3.7), detail)
    for (densities, differences, distances), (axis, ladder) in zip(rows, all_ladders, strict=True):
        _curves(densities, differences, result, axis)
        _distances(distances, result.config, axis, ladder)
    return figure


def _curves(densities: Axes, differences: Axes, result: Result, axis: Axis) -> None:
    key, fixed = RESOLUTION_KEY[axis], FIXED_KEY[axis]
    y, resolutions, pdfs = result[f"{axis}_y"], result[f"{axis}_{key}"], result[f"{axis}_pdf"]
    reference, reference_name = pdfs[-1], f"{key} = {resolutions[-1]}"
    standard_error = result[f"{axis}_difference_standard_error"]
    bands = stored_band(result, f"{axis}_difference", pdfs - reference, standard_error)
    colours = colormaps["viridis"](np.linspace(0.85, 0.1, len(pdfs) - 1))
    for k, colour in enumerate(colours):
        densities.plot(y, pdfs[k], color=colour, linewidth=1.2, label=f"{key} = {resolutions[k]}")
        differences.plot(y, pdfs[k] - reference, color=colour, linewidth=1.2)
        draw_band(differences, y, Band(bands.low[k], bands.high[k], bands.reliable[k]), colour)
    densities.plot(y, reference, ":", color="black", label=reference_name)
    for axes in (densities, differences):
        axes.set(xlabel=value_name(result.summary), xlim=shown_range(y, reference))
    title = f"Refining {axis}, at {reference_text(result.config, result.summary[axis], fixed)}"
    densities.set(title=title, ylabel="density")
    densities.legend()
    differences.set(title=f"Difference from {reference_name}, with 95% bands")


def _distances(axes: Axes, config: Config, axis: Axis, ladder: dict[str, Any]) -> None:
    levels, key = ladder["levels"], RESOLUTION_KEY[axis]
    if min(level["l1"] for level in levels) <= 0:
        say(axes, "The densities are identical.")
        return
    resolutions = [level[key] for level in levels]

    def series(entries: list[dict[str, Any]], **style: Any) -> None:
        distances, intervals = [one["l1"] for one in entries], [one["ci"] for one in entries]
        error_bars(axes, resolutions[: len(entries)], distances, intervals, mfc="white", **style)

    # The markers are hollow. Those that the order is fitted to are filled in afterwards.
    entries, colour, marker = levels, BLUE, "o"
    series(
        entries, color=colour, marker=marker, label=f"against {key} = {ladder['reference'][key]}"
    )
    if fits_successive(ladder):
        entries, colour, marker = [level["next"] for level in levels[:-1]], VERMILION, "s"
        series(entries, color=colour, marker=marker, label="against the next")
    if fitted := [k for k, reason in enumerate(fit_reasons(ladder)) if reason == "yes"]:
        x, y = [resolutions[k] for k in fitted], [entries[k]["l1"] for k in fitted]
        axes.plot(x, y, marker, color=colour, zorder=3, label="fitted")
    if "exact_l1" in levels[0]:  # the estimate has no noise then, and a floor at round-off
        exact = [level["exact_l1"] for level in levels]
        axes.plot(resolutions, exact, "x", color="black", ms=8, label="exact")
    else:
        floors, label = [entry["noise_floor"] for entry in entries], "noise floor of the fit"
        axes.plot(resolutions[: len(floors)], floors, "_--", color=GREY, label=label)
    title = (
        f"No order: {no_order_reason(ladder)}"
        if ladder["order"] is None
        else f"Observed order {order_estimate(ladder)}"
    )
    axes.set(title=title, xlabel=resolution_name(config, axis), ylabel="L¹ distance")
    log_log(axes, resolutions)
    legend_below(axes, [estimate(level, "l1") for level in levels])


FIGURES = Figures(convergence_figure, lambda sweep: ladder_comparison(sweep, "L¹ distance"))
