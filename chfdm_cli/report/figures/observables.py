"""An observable against time, with its bands."""

import textwrap

import numpy as np
from matplotlib.axes import Axes

from chfdm_cli.report.figures.lettering import typeset
from chfdm_cli.report.figures.style import BLUE, GREY, VERMILION, say
from chfdm_cli.results.result import Result

_ROUND_OFF = 1e-11


def observable_panel(axes: Axes, result: Result, name: str) -> None:
    t = result["observable_time"]
    mean, low, high, least, most = (
        result[f"{figure}_of_{name}"] for figure in ("mean", "low", "high", "q05", "q95")
    )
    if not np.isfinite(mean).any():
        say(axes, f"{name} is not finite.")
        return
    if banded := result.summary["mean_ci"] is not None:
        axes.fill_between(
            t, least, most, color=GREY, alpha=0.16, lw=0, label="5% to 95% of samples"
        )
        axes.fill_between(t, low, high, color=BLUE, alpha=0.35, lw=0, label="95% band of the mean")
        if (doubted := result[f"reliable_of_{name}"] == 0).any():
            axes.plot(
                t[doubted], high[doubted], "x", color=VERMILION, ms=3, label="band unreliable"
            )
    elif result.samples > 1:
        axes.plot(t, result[f"observable_{name}"].T, color=GREY, alpha=0.4, linewidth=0.6)
    axes.plot(t, mean, color=BLUE, linewidth=1.4, label="mean")
    formula = str(result.config.observables[name])
    title = name if formula == name.lower() else f"{name} = {typeset(formula)}"
    axes.set_title(textwrap.shorten(title, 52, placeholder=" …"), parse_math=False)
    axes.set(xlabel="t", xlim=(0, t[-1]))
    steady_limits(axes)
    if banded:
        axes.legend()


def steady_limits(axes: Axes) -> None:
    bottom, top = axes.get_ylim()
    if top - bottom < _ROUND_OFF * abs(top):  # a conserved quantity, whose wiggles are round-off
        axes.set_ylim(top - 0.05 * abs(top), top + 0.05 * abs(top))
