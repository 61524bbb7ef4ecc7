"""What a kind of result declares about its figures."""

from collections.abc import Callable
from dataclasses import dataclass

from matplotlib.figure import Figure

from chfdm_cli.report.figures import default
from chfdm_cli.results.result import Result


@dataclass(frozen=True)
class Figures:
    single: Callable[[Result], Figure]  # of one result. It starts from `style.panels`.
    # Of a sweep, or of several results. It starts from `comparison.comparison_panels`.
    comparison: Callable[[Result], Figure] = default.comparison
