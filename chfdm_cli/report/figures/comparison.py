"""What the figures of sweeps share: a colour and a label for each run, and a common title."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.report.figures.layout import name_ticks
from chfdm_cli.report.figures.lettering import clipped, number_label, typeset
from chfdm_cli.report.figures.style import LARGEST_PANEL, PALETTE, panels
from chfdm_cli.report.summary import answers_tolerance, grid_text
from chfdm_cli.results.comparison import runs_of
from chfdm_cli.results.result import Result

MOST_NAMED = 16  # a longer legend would hide the panels
_MARKERS = "osD^Pph*"
_FEWEST_FOR_A_LINE = 6  # points. A curve with fewer has markers too.
_LOGARITHMIC_RATIO = 30  # varied values that span this factor get a logarithmic axis


@dataclass(frozen=True)
class Series:
    """One run of a sweep, and how it is drawn. Its varied values are in `summary["settings"]`."""

    result: Result
    label: str
    colour: Any
    marker: str


def series_of(sweep: Result) -> list[Series]:
    """One for each run that did not fail."""
    runs = list(runs_of(sweep))
    colours: Any = PALETTE
    if len(runs) > len(PALETTE):
        colours = colormaps["viridis"](np.linspace(0, 0.9, len(runs)))
    return [
        Series(run.result, _label(run.label), colours[k], _MARKERS[k % len(_MARKERS)])
        for k, run in enumerate(runs)
        if run.result
    ]


def _label(text: str) -> str:
    text = re.sub(r"\w{30,}", lambda name: clipped(name[0], 27), text)  # before any value is cut
    text = clipped(typeset(text.replace("scheme = ", "")), 70)
    # matplotlib reads $ as the start of a formula, and hides a label that starts with _.
    return text.replace("$", r"\$").lstrip("_")


def comparison_panels(
    sweep: Result,
    rows: int,
    columns: int,
    size: tuple[float, float],
    grid_keys: Sequence[str] = ("n", "m", "T"),
    remarks: Sequence[str] | None = None,
) -> tuple[Figure, Any]:
    """As `style.panels`, under a title with what the runs share.

    The `remarks` follow the `grid_keys`. By default they say what the runs all measured.
    """
    summaries = [run for run in sweep.summary["runs"] if "failure" not in run]
    parts = []
    if not answers_tolerance(sweep):
        parts.append(grid_text(sweep.config, sweep.summary["varied"], grid_keys))
    parts += _common_subject(summaries) if remarks is None else remarks
    if failed := len(sweep.summary["runs"]) - len(summaries):
        parts.append(f"{failed} failed {'run' if failed == 1 else 'runs'} not shown")
    return panels(sweep, rows, columns, size, ", ".join(filter(None, parts)))


def _common_subject(summaries: list[dict[str, Any]]) -> list[str]:
    parts = []
    for key in ("of", "t", *COORDINATES, "zeta"):
        value = summaries[0].get(key)
        if value is None or any(summary.get(key) != value for summary in summaries):
            continue
        if key == "of":
            parts.append(f"the mean of {typeset(value)}")
        elif isinstance(value, int | float):
            parts.append(f"{key.replace('zeta', 'ζ')} = {number_label(value)}")
    return parts


def run_legend(axes: Axes, count: int, **place: Any) -> None:
    if count <= MOST_NAMED:
        axes.legend(**place)
    else:
        axes.legend(
            [], [], title="From dark to light, in the order of the table", title_fontsize=8.5
        )


def draw_curve(axes: Axes, one: Series, x: Any, y: Any, low: Any, high: Any) -> None:
    """A run's curve, in a band from `low` to `high`."""
    axes.fill_between(x, low, high, color=one.colour, alpha=0.22, linewidth=0)
    marker = one.marker if len(x) < _FEWEST_FOR_A_LINE else None
    axes.plot(x, y, color=one.colour, linewidth=1.4, marker=marker, label=one.label)


class RunAxis:
    """Places the runs in a panel that shows one number of each.

    If just one number was varied, it is the horizontal axis. Otherwise the runs stand one above
    another, each with its label.
    """

    def __init__(self, sweep: Result, series: Sequence[Series]) -> None:
        varied = sweep.summary["varied"]
        self._name = _label(varied[0].removeprefix("parameters."))
        self._labels = [one.label for one in series]
        self._values = [one.result.summary["settings"][varied[0]] for one in series]
        self._is_numeric = len(varied) == 1 and all(
            isinstance(value, int | float) for value in self._values
        )

    @property
    def height(self) -> float:
        """Of a panel, in inches."""
        return 4 if self._is_numeric else min(1.8 + 0.3 * len(self._labels), LARGEST_PANEL)

    def draw(self, axes: Axes, runs: Sequence[int], values: Any, errors: Any, **style: Any) -> None:
        """The numbers of the runs with these indices. `errors` is as in `Axes.errorbar`."""
        if self._is_numeric:
            axes.errorbar([self._values[k] for k in runs], values, errors, fmt="o", **style)
        else:
            axes.errorbar(values, runs, xerr=errors, fmt="o", **style)

    def label(self, axes: Axes, quantity: str) -> None:
        if self._is_numeric:
            least, greatest = min(self._values), max(self._values)
            is_wide = least > 0 and greatest >= _LOGARITHMIC_RATIO * least
            axes.set(xlabel=self._name, ylabel=quantity)
            axes.set_xscale("log" if is_wide else "linear")
        else:
            name_ticks(axes.yaxis, self._labels)
            axes.set(xlabel=quantity, ylim=(len(self._labels) - 0.5, -0.5))
