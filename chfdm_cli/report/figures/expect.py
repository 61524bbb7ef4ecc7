"""The equation's own mean: how the levels approach it, and what each adds and costs."""

import numpy as np
from matplotlib.figure import Figure

from chfdm_cli.report.figures.base import Figures
from chfdm_cli.report.figures.comparison import RunAxis, comparison_panels, series_of
from chfdm_cli.report.figures.lettering import typeset
from chfdm_cli.report.figures.multilevel import draw_levels, name_levels
from chfdm_cli.report.figures.style import BLUE, VERMILION, error_bars, panels
from chfdm_cli.report.tables.multilevel import verdict
from chfdm_cli.report.tables.shared import is_sampled
from chfdm_cli.results.result import Result

_TINY = 1e-300  # in place of a value or an error of 0


def expect_figure(result: Result) -> Figure:
    summary, sampled = result.summary, is_sampled(result)
    noun = "mean" if sampled else "value"
    detail = f"the {noun} of {typeset(summary['of'])} at t = {summary['t']:g}, {verdict(summary)}"
    figure, ((axes, sizes, costs),) = panels(result, 1, 3, (4, 3.5), detail)
    levels, value, error = summary["levels"], summary["value"], summary["error"]
    # The corrections telescope, so their partial sums are the means on each grid.
    sums = np.cumsum([level["correction"] for level in levels])
    noise = np.sqrt(np.cumsum([level["noise"] ** 2 for level in levels]))
    intervals = np.transpose([sums - noise, sums + noise]).tolist()
    error_bars(axes, range(len(levels)), sums, intervals, color=BLUE, label="on each grid")
    axes.axhspan(value - error, value + error, color=VERMILION, alpha=0.2, linewidth=0)
    axes.axhline(value, color=VERMILION, linewidth=1, label="the equation's, with its error")
    certain_digits = np.log10(max(abs(value), _TINY) / max(error, _TINY))
    digits = int(np.clip(certain_digits + 2, 2, 15))
    axes.set(title=f"{noun.capitalize()} {value:.{digits}g} ± {error:.2g}")
    axes.legend()
    name_levels(axes, levels)
    draw_levels(sizes, costs, summary, sampled)
    return figure


def _comparison(sweep: Result) -> Figure:
    series = series_of(sweep)
    runs = RunAxis(sweep, series)
    figure, ((axes,),) = comparison_panels(sweep, 1, 1, (7, runs.height))
    summaries = [one.result.summary for one in series]
    for reached in (True, False):
        chosen = [k for k, summary in enumerate(summaries) if summary["reached"] == reached]
        if not chosen:
            continue
        values = [summaries[k]["value"] for k in chosen]
        errors = [summaries[k]["error"] for k in chosen]
        if reached:
            runs.draw(axes, chosen, values, errors)
        else:
            runs.draw(axes, chosen, values, errors, mfc="white", label="tolerance not reached")
            axes.legend()
    runs.label(axes, "mean" if is_sampled(sweep) else "value")
    shown = "means, with 95% intervals" if is_sampled(sweep) else "values, with their errors"
    axes.set(title=f"The equation's own {shown}")
    return figure


FIGURES = Figures(expect_figure, _comparison)
