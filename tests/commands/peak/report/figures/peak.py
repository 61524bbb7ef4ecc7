"""A histogram of the heights, and their mean."""

from matplotlib.figure import Figure

from chfdm_cli.report.figures.base import Figures
from chfdm_cli.report.figures.style import BLUE, VERMILION, panels
from chfdm_cli.results.result import Result


def peak_figure(result: Result) -> Figure:
    figure, grid = panels(result, 1, 1, (6, 3.8), f"T = {result.config.T:g}")
    axes = grid[0, 0]
    axes.hist(result["height"], bins="sqrt", color=BLUE)
    axes.axvline(result.summary["mean"], color=VERMILION, label="mean")
    axes.set(xlabel=f"the peak of {result.summary['peak_of']}", ylabel="samples")
    axes.legend()
    return figure


FIGURES = Figures(peak_figure)
