"""The stationary law of an observable, its autocorrelation, and how the starts come to agree."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.report.figures.base import Figures
from chfdm_cli.report.figures.comparison import (
    RunAxis,
    comparison_panels,
    draw_curve,
    run_legend,
    series_of,
)
from chfdm_cli.report.figures.lettering import clipped, number_label, typeset
from chfdm_cli.report.figures.style import BLUE, GREY, VERMILION, panels, say
from chfdm_cli.report.summary import grid_text
from chfdm_cli.report.tables.equilibrium import difference, reference_run
from chfdm_cli.report.tables.shared import estimate
from chfdm_cli.report.typesetting import Estimate
from chfdm_cli.results.result import Result

_FORGOTTEN = 0.03  # the autocorrelation is drawn to three times the lag at which it falls to this


def equilibrium_figure(result: Result) -> Figure:
    summary, name = result.summary, _name(result)
    detail = grid_text(result.config, (), ("n", "m", "T"))
    figure, ((law, memory, starts),) = panels(result, 1, 3, (4.2, 3.6), detail)
    if "pdf" in result:
        _draw_law(law, result)
        memory.plot(*_autocorrelation(result), color=BLUE)
        _label_autocorrelation(memory)
        if summary["mixed"]:
            time = number_label(summary["autocorrelation_time"], 2)
            memory.set_title(f"Autocorrelation, whose integral is {time}")
    elif summary["mean"] is None:
        say(law, f"{summary['of']} is not finite at some steps.")
        memory.set_axis_off()
    else:
        say(law, f"The law is a point mass at {summary['mean']:.6g}, as far as this run shows.")
        say(memory, "A constant has no autocorrelation.")
    if "start_mean" not in result:
        starts.set_axis_off()
        return figure
    for label, means in zip(summary["starts"], result["start_mean"], strict=True):
        starts.plot(result["time"], means, linewidth=1.1, label=f"from {typeset(label)}")
    starts.axvspan(0, summary["burn_in"], color=GREY, alpha=0.15, linewidth=0, label="burn-in")
    starts.set(xlabel="t", ylabel=name, xlim=(0, result.config.T))
    starts.set_title(f"Means by start: {'mixed' if summary['mixed'] else 'not mixed'}")
    starts.legend()
    return figure


def _name(result: Result) -> str:
    return clipped(typeset(result.summary["of"]), 40)


def _draw_law(axes: Axes, result: Result) -> None:
    y, summary = result["y"], result.summary
    edges = np.append(y, 2 * y[-1] - y[-2]) - (y[1] - y[0]) / 2
    low, high, label = result["pdf_low"], result["pdf_high"], "pointwise 95% band"
    axes.stairs(high, edges, baseline=low, fill=True, color=BLUE, alpha=0.25, lw=0, label=label)
    axes.stairs(result["pdf"], edges, color=BLUE, linewidth=1.1)
    axes.axvline(summary["mean"], ymax=0.87, color=VERMILION, linewidth=1, label="mean")
    title = "Stationary law" if summary["mixed"] else "Law so far: the chains have not mixed"
    axes.set(xlabel=_name(result), ylabel="density", title=title)
    axes.set_ylim(0, 1.2 * high.max())
    axes.legend(ncols=2, loc="upper center")


def _autocorrelation(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Its lags and values, without the long tail that is only noise."""
    lag, values = result["lag"], result["autocorrelation"]
    forgotten = lag[np.abs(values) < _FORGOTTEN]
    shown = lag <= 3 * forgotten.min(initial=np.inf)
    return lag[shown], values[shown]


def _label_autocorrelation(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(xlabel="lag", ylabel="autocorrelation", title="Autocorrelation")
    axes.set_xlim(left=0)


def _comparison(sweep: Result) -> Figure:
    series, reference = series_of(sweep), reference_run(sweep)
    runs = RunAxis(sweep, series)
    names = {_name(one.result) for one in series}
    name = names.pop() if len(names) == 1 else "the observable"
    rows, columns = (1, 3) if reference is None else (2, 2)
    figure, grid = comparison_panels(sweep, rows, columns, (4.8, runs.height), remarks=[])
    laws, memory, means, *biases = grid.flat

    with_law = [one for one in series if "pdf" in one.result]
    for one in with_law:
        run = one.result
        draw_curve(laws, one, run["y"], run["pdf"], run["pdf_low"], run["pdf_high"])
        memory.plot(*_autocorrelation(run), color=one.colour)
    if with_law:
        mixed = all(one.result.summary["mixed"] for one in with_law)
        title = "Stationary laws, with 95% bands" if mixed else "Laws so far: not all have mixed"
        laws.set(xlabel=name, ylabel="density", title=title)
        run_legend(laws, len(with_law))
        _label_autocorrelation(memory)
    else:
        say(laws, "No run has a density.")
        memory.set_axis_off()

    _draw_estimates(means, runs, [estimate(one.result.summary, "mean") for one in series])
    runs.label(means, name)
    means.set_title("Means, with 95% intervals")
    if reference is not None and reference.result is not None:
        gaps = [difference(one.result, reference.result) for one in series]
        for k, one in enumerate(series):
            if one.result.summary["settings"] == reference.settings:
                gaps[k] = Estimate(0.0)
        _draw_estimates(biases[0], runs, gaps)
        runs.label(biases[0], "difference of the means")
        biases[0].grid(alpha=0.25, linewidth=0.5)
        title = clipped(f"Bias, against {typeset(reference.label)}", 55)
        biases[0].set_title(title, parse_math=False)
    return figure


def _draw_estimates(axes: Axes, runs: RunAxis, estimates: list[Estimate]) -> None:
    """One with an unreliable interval is hollow."""
    for reliable in (True, False):
        chosen = {
            k: one
            for k, one in enumerate(estimates)
            if one.value is not None and one.reliable == reliable
        }
        if not chosen:
            continue
        values = np.array([one.value for one in chosen.values()])
        ends = np.array([one.interval or (one.value, one.value) for one in chosen.values()])
        style = {} if reliable else {"mfc": "white", "label": "interval unreliable"}
        runs.draw(axes, list(chosen), values, np.abs(ends.T - values), color=BLUE, **style)
        if not reliable:
            axes.legend()


FIGURES = Figures(equilibrium_figure, _comparison)
