"""The figure of a result. Each kind of result has the file of its name, which defines `FIGURES`.

`base.py` says what that holds. `style.py` has the look that all share, and `comparison.py` what
the figures of sweeps share.
"""

from chfdm_cli.registry import load_part
from chfdm_cli.report.figures.base import Figures


def figures_for(kind: str) -> Figures:
    declared: Figures = load_part("report/figures", kind, "FIGURES")
    return declared
