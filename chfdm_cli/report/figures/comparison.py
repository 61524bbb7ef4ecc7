"""Several runs of one kind in one figure, each in a colour of its own."""

import math
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.config.schema import AXES, RESOLUTION_KEY
from chfdm_cli.report.figures.density import shown_range
from chfdm_cli.report.figures.ladder_series import explain_triangles, ladder_series
from chfdm_cli.report.figures.layout import name_ticks
from chfdm_cli.report.figures.lettering import clipped, number_label, typeset
from chfdm_cli.report.figures.style import (
    GREEN,
    GREY,
    PALETTE,
    RESOLUTION_LABEL,
    VERMILION,
    log_log,
    panels,
    place_below,
    say,
)
from chfdm_cli.report.paths import conservation_text, conserved_by_all, is_one_path
from chfdm_cli.report.summary import grid_text, is_limit
from chfdm_cli.report.tables.shared import is_sampled, order_estimate, profile_index, stored_band
from chfdm_cli.results.comparison import runs_of
from chfdm_cli.results.result import Result

_MOST_NAMED = 16  # a longer legend would hide the panels
_MARKERS = "osD^Pph*"
_ERRORS = {
    "strong-order": "strong error",
    "weak-order": "weak error",
    "density-convergence": "L¹ distance",
}


@dataclass(frozen=True)
class _Series:
    result: Result
    label: str
    colour: Any
    marker: str


def comparison_figure(sweep: Result) -> Figure:
    runs = list(runs_of(sweep))
    colours = (
        PALETTE
        if len(runs) <= len(PALETTE)
        else colormaps["viridis"](np.linspace(0, 0.9, len(runs)))
    )
    series = [
        _Series(run.result, _label(run.label), colours[k], _MARKERS[k % len(_MARKERS)])
        for k, run in enumerate(runs)
        if run.result
    ]
    return _FIGURES[sweep.summary["kind"]](sweep, series)


def _label(text: str) -> str:
    text = re.sub(r"\w{30,}", lambda name: clipped(name[0], 27), text)  # before any value is cut
    text = clipped(typeset(text.replace("scheme = ", "")), 70)
    return text.replace("$", r"\$").lstrip("_")


def _panels(
    sweep: Result,
    series: list[_Series],
    rows: int,
    columns: int,
    size: tuple[float, float],
    keys: str = "n m T",
    remarks: Sequence[str] = (),
) -> tuple[Figure, Any]:
    """Under a title with all that the runs share."""
    summaries, failed = (
        [one.result.summary for one in series],
        len(sweep.summary["runs"]) - len(series),
    )
    shared = [
        f"{key.replace('zeta', 'ζ')} = {number_label(value)}"
        if key != "of"
        else f"the mean of {typeset(value)}"
        for key in ("of", "t", "x", "y", "zeta")
        if (value := summaries[0].get(key)) is not None
        and sweep.summary["kind"] != "ensemble"
        and all(summary.get(key) == value for summary in summaries)
    ]
    keys = "" if is_limit(sweep) else keys
    parts = [grid_text(sweep.config, sweep.summary["varied"], keys), *shared, *remarks]
    parts += [f"{failed} failed run{'s' * (failed > 1)} not shown"] * (failed > 0)
    return panels(sweep, rows, columns, size, ", ".join(filter(None, parts)))


def _legend(axes: Axes, count: int, **place: Any) -> None:
    if count <= _MOST_NAMED:
        axes.legend(**place)
    else:
        axes.legend(
            [], [], title="From dark to light, in the order of the table", title_fontsize=8.5
        )


def _ladders(sweep: Result, series: list[_Series]) -> Figure:
    found = [axis for axis in AXES if any(axis in one.result.summary for one in series)]
    timed = any(
        "seconds" in one.result.summary.get(found[0], {"levels": [{}]})["levels"][0]
        for one in series
    )
    rows, columns = (len(found), 2) if timed else (1, len(found))
    height = 4 + 0.17 * min(len(series), _MOST_NAMED)
    figure, grid = _panels(sweep, series, rows, columns, (5.2, height), "T")
    name = _ERRORS[sweep.summary["kind"]]
    for axis, places in zip(found, grid if timed else grid.T, strict=True):
        own = [(one, one.result.summary[axis]) for one in series if axis in one.result.summary]
        # Methods that share a reference are told apart only once its bias is removed.
        corrected = timed and all(ladder["levels"][0].get("corrected") for _, ladder in own)
        label = f"{name}, " + ("corrected for the reference" if corrected else "from the reference")
        for axes, key in zip(places, (RESOLUTION_KEY[axis], "seconds"), strict=False):
            drawn = [
                ladder_series(
                    axes,
                    [level[key] for level in ladder["levels"]],
                    [level["corrected"] if corrected else level for level in ladder["levels"]],
                    color=one.colour,
                    marker=one.marker,
                    label=f"{one.label}: "
                    + (f"order {order_estimate(ladder)}" if ladder["order"] else "no order"),
                )
                for one, ladder in own
            ]
            if not any(drawn):
                say(axes, f"The errors in {axis} are zero.")
            elif key == "seconds":
                axes.set(
                    title="Against computing time", xlabel="solver seconds a sample, on one thread"
                )
                log_log(axes)
            else:
                axes.set(title=f"Refining {axis}", xlabel=RESOLUTION_LABEL[axis], ylabel=label)
                log_log(
                    axes, sorted({level[key] for _, ladder in own for level in ladder["levels"]})
                )
                explain_triangles(axes)
                _legend(axes, len(own), **place_below(axes))
    return figure


def _curve(axes: Axes, one: _Series, x: Any, y: Any, low: Any, high: Any) -> None:
    axes.fill_between(x, low, high, color=one.colour, alpha=0.22, linewidth=0)
    marker = one.marker if len(x) < 6 else None
    axes.plot(x, y, color=one.colour, linewidth=1.4, marker=marker, label=one.label)


def _densities(sweep: Result, series: list[_Series]) -> Figure:
    figure, ((axes,),) = _panels(sweep, series, 1, 1, (8, 4.2))
    for one in series:
        y, pdf, error = (one.result[name] for name in ("y", "pdf", "pdf_standard_error"))
        _curve(axes, one, y, pdf, *stored_band(one.result, "pdf", pdf, error)[:2])
    ends = np.array([shown_range(one.result["y"], one.result["pdf"]) for one in series])
    axes.set(title="Densities, with pointwise 95% bands", xlabel="u", ylabel="density")
    axes.set(xlim=(ends.min(), ends.max()), ylim=(0, None))
    _legend(axes, len(series), loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _ensembles(sweep: Result, series: list[_Series]) -> Figure:
    runs = [one.result for one in series]
    names = list(dict.fromkeys(name for run in runs for name in run.summary.get("observables", {})))
    # One that each run keeps at a value of its own still tells the runs apart.
    kept = {name: by for name, by in conserved_by_all(runs).items() if _is_shared(runs, name, by)}
    names = [name for name in names if name not in kept]
    single = all(map(is_one_path, runs))
    count = len(names) + (1 if single else 2)
    columns = 2 if count == 4 else min(count, 3)
    remarks = [conservation_text(*one) for one in kept.items()]
    rows = math.ceil(count / columns)
    figure, grid = _panels(sweep, series, rows, columns, (4.6, 3.7), remarks=remarks)
    places = list(grid.flat)
    mean_axes, std_axes = places.pop(0), None if single else places.pop(0)
    for one in series:
        result, mean, std = one.result, one.result["u_mean"], one.result["u_std"]
        band = stored_band(result, "u_mean", mean, std / result.samples**0.5)[:2]
        line = profile_index(result)[0]
        _curve(mean_axes, one, result["x"], mean[line], *(end[line] for end in band))
        if std_axes:
            _curve(std_axes, one, result["x"], *[std[line]] * 3)
        for axes, name in zip(places, names, strict=False):
            if f"mean_of_{name}" in result:
                curves = (result[f"{part}_of_{name}"] for part in ("mean", "low", "high"))
                _curve(axes, one, result["observable_time"], *curves)
    title = "u at the last time" if single else "The mean of u at the last time, with 95% bands"
    mean_axes.set(title=title, xlabel="x")
    if std_axes:
        std_axes.set(title="Its standard deviation", xlabel="x")
    for axes, name in zip(places, names, strict=False):
        axes.set(title=name if single else f"The mean of {name}", xlabel="t")
    for axes in places[len(names) :]:
        axes.set_axis_off()
    _legend(places[0] if names else std_axes or mean_axes, len(series))
    return figure


def _is_shared(runs: list[Result], name: str, change: float) -> bool:
    """Whether the runs keep a conserved observable at one value, up to its round-off."""
    values = [run[f"mean_of_{name}"][0] for run in runs]
    return bool(np.allclose(values, values[0], rtol=1e-11, atol=100 * change))


def _means(sweep: Result, series: list[_Series]) -> Figure:
    """Against the varied number, if there is just one. Otherwise one above another."""
    summaries, varied = [one.result.summary for one in series], sweep.summary["varied"]
    places = [summary["settings"][varied[0]] for summary in summaries]
    numeric = len(varied) == 1 and all(isinstance(place, int | float) for place in places)
    noun = "mean" if is_sampled(sweep) else "value"
    height = 4 if numeric else min(1.8 + 0.3 * len(series), 60)
    figure, ((axes,),) = _panels(sweep, series, 1, 1, (7, height))
    for reached, style in ((True, {}), (False, {"mfc": "white", "label": "tolerance not reached"})):
        if own := [k for k, summary in enumerate(summaries) if summary["reached"] == reached]:
            values, errors = ([summaries[k][key] for k in own] for key in ("value", "error"))
            if numeric:
                axes.errorbar([places[k] for k in own], values, errors, fmt="o", **style)
            else:
                axes.errorbar(values, own, xerr=errors, fmt="o", **style)
            if not reached:
                axes.legend()
    if numeric:
        spread = min(places) > 0 and max(places) >= 30 * min(places)
        axes.set(xlabel=_label(varied[0].removeprefix("parameters.")), ylabel=noun)
        axes.set_xscale("log" if spread else "linear")
    else:
        name_ticks(axes.yaxis, [one.label for one in series])
        axes.set(xlabel=noun, ylim=(len(series) - 0.5, -0.5))
    shown = "means, with 95% intervals" if is_sampled(sweep) else "values, with their errors"
    axes.set(title=f"The equation's own {shown}")
    return figure


def _verdicts(sweep: Result, series: list[_Series]) -> Figure:
    claims = [one.result.summary["claims"] for one in series]
    names = list(dict.fromkeys(claim["name"] for own in claims for claim in own))
    size = (min(3 + 1.5 * len(series), 60), 1.5 + 0.3 * len(names))
    figure, ((axes,),) = _panels(sweep, series, 1, 1, size, "T")
    for column, own in enumerate(claims):
        for claim in own:
            colour = {"pass": GREEN, "fail": VERMILION}.get(claim["verdict"], GREY)
            axes.text(
                column,
                names.index(claim["name"]),
                claim["verdict"],
                color=colour,
                ha="center",
                va="center",
            )
    axes.set(xlim=(-0.5, len(series) - 0.5), ylim=(len(names) - 0.5, -0.5))
    name_ticks(axes.xaxis, [textwrap.fill(one.label, 18) for one in series])
    name_ticks(axes.yaxis, names)
    return figure


_FIGURES: dict[str, Callable[[Result, list[_Series]], Figure]] = {
    **dict.fromkeys(_ERRORS, _ladders),
    "density": _densities,
    "expect": _means,
    "ensemble": _ensembles,
    "verify": _verdicts,
}
