"""The figure of a result. Each kind of result has the file of its name, which defines `FIGURES`.

`base.py` says what that holds. `style.py` has the look that all share, and `comparison.py` what
the figures of sweeps share.
"""

from matplotlib.figure import Figure

from chfdm_cli.registry import load_part
from chfdm_cli.report.figures.base import Figures
from chfdm_cli.report.names import with_typed_names
from chfdm_cli.results.layout import SWEEP
from chfdm_cli.results.result import Result


def figures_for(kind: str) -> Figures:
    declared: Figures = load_part("report/figures", kind, "FIGURES")
    return declared


def figure_of(result: Result) -> Figure:
    result = with_typed_names(result)
    if result.kind == SWEEP:
        return figures_for(result.summary["kind"]).comparison(result)
    return figures_for(result.kind).single(result)
