"""The levels of one ladder as a series on logarithmic axes, whatever they measure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from chfdm_cli.report.figures.style import error_bars


def ladder_series(
    axes: Axes, x: Sequence[float], levels: Sequence[dict[str, Any]], **style: Any
) -> bool:
    """Draw the sizes of the errors, and say whether there were any.

    One that noise hides is a hollow triangle at the top of its interval, below which it lies.
    """
    sizes = np.abs([level["l1" if "l1" in level else "error"] for level in levels])
    ends = np.sort(
        np.abs([level["ci"] or [size] * 2 for level, size in zip(levels, sizes, strict=True)])
    )
    clear = np.array(
        [level.get("resolved", True) or level.get("saturated", False) for level in levels]
    ) & (sizes > 0)
    hidden = ~clear & (ends[:, 1] > 0)
    if clear.any():
        error_bars(axes, np.array(x)[clear], sizes[clear], ends[clear].tolist(), **style)
    else:
        axes.plot([], [], **style)  # for the legend
    axes.plot(np.array(x)[hidden], ends[hidden, 1], "v", color=style["color"], mfc="white")
    return bool(clear.any() or hidden.any())


def explain_triangles(axes: Axes) -> None:
    if any(line.get_marker() == "v" and np.size(line.get_xdata()) for line in axes.lines):
        axes.plot([], [], "v", color="black", mfc="white", label="unresolved: at most this")
