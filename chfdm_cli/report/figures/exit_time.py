"""The law of an exit time: its survival curve, its small chances, and an Arrhenius plot."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.arrays import Floats
from chfdm_cli.report.arrhenius import Fit, arrhenius_fits
from chfdm_cli.report.figures.base import Figures
from chfdm_cli.report.figures.comparison import (
    RunAxis,
    Series,
    comparison_panels,
    run_legend,
    series_of,
)
from chfdm_cli.report.figures.lettering import clipped, typeset
from chfdm_cli.report.figures.style import BLUE, PALETTE, VERMILION, error_bars, panels, say
from chfdm_cli.report.summary import grid_text
from chfdm_cli.results.result import Result

_PANEL = (4.8, 3.8)  # inches
_RARE = 0.01  # with a smaller chance of an exit, the survival curve is a flat line at 1
_DECADES_SHOWN = 6  # at most, under the smallest chance of an exit by T


def exit_figure(result: Result) -> Figure:
    summary = result.summary
    detail = f"until {typeset(summary['when'])}, {grid_text(result.config, (), ('n', 'm', 'T'))}"
    if summary["method"] == "splitting":
        detail += ", by splitting"
    figure, ((left, right),) = panels(result, 1, 2, _PANEL, detail)
    series = [Series(result, "estimate, with its 95% band", BLUE, "o")]
    if 0 < summary["probability"] < _RARE:
        _draw_chances(left, series)
        left.set(title="Exits so far", ylim=(0, None))
        if line := _fitted_tail(result):
            left.plot(line[0], -np.expm1(line[1]), "--", color=VERMILION, label=_rate_label(result))
    else:
        _draw_survival(left, series)
        if line := _fitted_tail(result):
            left.plot(line[0], np.exp(line[1]), "--", color=VERMILION, label=_rate_label(result))
    left.legend()
    _draw_small_chances(right, series)
    return figure


def _fitted_tail(result: Result) -> tuple[Floats, Floats] | None:
    """Times after the lag, and there log P(no exit) with the fitted rate as its slope."""
    summary, (time, cdf, _, _) = result.summary, _curve(result)
    if summary["rate"] is None or summary.get("lag") is None:
        return None
    later = np.linspace(summary["lag"], time[-1], 100)
    return later, np.log1p(-np.interp(later[0], time, cdf)) - summary["rate"] * (later - later[0])


def _rate_label(result: Result) -> str:
    return f"exponential tail, of rate {result.summary['rate']:.3g}"


def _curve(result: Result) -> tuple[Floats, Floats, Floats, Floats]:
    """The times, the cdf and its band, up to T or until every path has left."""
    count = int(result["cdf"].searchsorted(1.0)) + 1
    time, cdf, low, high = (result[name][:count] for name in ("time", "cdf", "cdf_low", "cdf_high"))
    return time, cdf, low, high


def _draw(axes: Axes, one: Series, time: Floats, y: Floats, low: Floats, high: Floats) -> None:
    axes.fill_between(time, low, high, color=one.colour, alpha=0.22, linewidth=0)
    axes.plot(time, y, color=one.colour, linewidth=1.4, label=one.label)


def _draw_survival(axes: Axes, series: Sequence[Series]) -> None:
    """If it falls far, its axis is logarithmic, so that an exponential tail is a straight line."""
    least = 1.0
    for one in series:
        time, cdf, low, high = _curve(one.result)
        _draw(axes, one, time, 1 - cdf, 1 - high, 1 - low)
        least = min(least, 1 - cdf[cdf < 1].max(initial=0))
    if least < 0.1:
        axes.set(yscale="log", ylim=(least / 2, 1.2))
    axes.set(title="Survival", xlabel="t", ylabel="P(no exit by t)")
    axes.margins(x=0)


def _draw_chances(axes: Axes, series: Sequence[Series]) -> None:
    for one in series:
        _draw(axes, one, *_curve(one.result))
    axes.set(xlabel="t", ylabel="P(exit by t)")
    axes.margins(x=0)


def _draw_small_chances(axes: Axes, series: Sequence[Series]) -> None:
    """A run without an exit shows only its band, whose top is the upper bound."""
    shown, at_end = [], []
    for one in series:
        _, cdf, _, high = _curve(one.result)
        chances = cdf[cdf > 0] if cdf[-1] > 0 else high[high > 0]
        shown += chances.tolist()
        at_end += chances[-1:].tolist()
    if not shown:
        say(axes, "No path left by T.")
        return
    _draw_chances(axes, series)
    bottom = max(min(shown) / 3, min(at_end) / 10**_DECADES_SHOWN)
    axes.set(ylim=(min(bottom, max(shown) / 30), min(1.3, 5 * max(shown))), yscale="log")
    has_exit = any(one.result.summary["probability"] for one in series)
    axes.set(title="The chance of an exit" if has_exit else "No exit: the chance is in the band")


def _comparison(sweep: Result) -> Figure:
    series, fits = series_of(sweep), arrhenius_fits(sweep)
    runs = RunAxis(sweep, series)
    conditions = {one.result.summary["when"] for one in series}
    remarks = [f"until {typeset(conditions.pop())}"] if len(conditions) == 1 else []
    size = (5.2, 4 if fits else runs.height)
    figure, ((left, right),) = comparison_panels(sweep, 1, 2, size, remarks=remarks)
    if min(one.result.summary["probability"] for one in series) < _RARE:
        _draw_small_chances(left, series)
    else:
        _draw_survival(left, series)
    if left.axison:
        run_legend(left, len(series))
    if any(fits):
        _draw_arrhenius(right, [fit for fit in fits if fit])
    elif fits:
        say(right, "An Arrhenius plot needs two runs with a rate. Use a longer T, or splitting.")
    else:
        _draw_estimates(right, runs, series)
    return figure


def _draw_arrhenius(axes: Axes, fits: Sequence[Fit]) -> None:
    for index, fit in enumerate(fits):
        colour = PALETTE[index % len(PALETTE)] if len(fits) > 1 else "black"
        for reliable in (True, False):
            if points := [point for point in fit.points if point.rate.reliable == reliable]:
                error_bars(
                    axes,
                    [1 / point.temperature for point in points],
                    [point.rate.value for point in points],
                    [point.rate.interval for point in points],
                    color=colour,
                    markerfacecolor=colour if reliable else "white",
                    linestyle="none",
                )
        x = np.sort([1 / point.temperature for point in fit.points])
        label = f"barrier {fit.barrier}"
        if fit.label:
            label += ", " + clipped(typeset(fit.label), 40).replace("$", r"\$")
        axes.plot(x, fit.rate_at(x), "--", color=colour, linewidth=1, label=label)
    axes.set(title="Arrhenius plot, with 95% intervals", xlabel="2M/σ²", ylabel="rate")
    axes.set_yscale("log")
    axes.grid(alpha=0.25, linewidth=0.5)
    run_legend(axes, len(fits))


def _draw_estimates(axes: Axes, runs: RunAxis, series: Sequence[Series]) -> None:
    """Each run's mean if all have one, and otherwise its chance of an exit by T."""
    summaries = [one.result.summary for one in series]
    key = "mean" if all(summary["mean"] is not None for summary in summaries) else "probability"
    values = np.array([summary[key] for summary in summaries])
    ends = np.array([summary[f"{key}_ci"] or [summary[key]] * 2 for summary in summaries])
    runs.draw(axes, range(len(series)), values, np.abs(ends.T - values), color=BLUE)
    quantity = "mean exit time" if key == "mean" else "P(exit by T)"
    runs.label(axes, quantity)
    axes.set(title=f"The {key}, with 95% intervals")
    if 0 < 30 * values.min() < values.max():
        axes.set(**{"yscale" if axes.get_ylabel() == quantity else "xscale": "log"})


FIGURES = Figures(exit_figure, _comparison)
