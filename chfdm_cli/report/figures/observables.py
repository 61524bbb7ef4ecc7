"""An observable against time, with its bands."""

import numpy as np
from matplotlib.axes import Axes

from chfdm_cli.report.ensemble import conservation_texts, conserved, is_one_path
from chfdm_cli.report.figures.lettering import clipped, typeset
from chfdm_cli.report.figures.style import BLUE, GREY, VERMILION, say
from chfdm_cli.report.summary import grid_text
from chfdm_cli.results.result import Result

_ROUND_OFF = 1e-11
_LONGEST_TITLE = 120


def drawn_observables(result: Result) -> list[str]:
    """A conserved one has only round-off to show, so `run_detail` names it instead."""
    return [name for name in result.config.observables if name not in conserved(result)]


def run_detail(result: Result) -> str:
    remarks = conservation_texts(conserved(result))
    return ", ".join([grid_text(result.config, (), ["n", "m", "T"]), *remarks])


def observable_panel(axes: Axes, result: Result, name: str) -> None:
    t = result["observable_time"]
    mean, low, high, q05, q95 = (
        result[f"{part}_of_{name}"] for part in ("mean", "low", "high", "q05", "q95")
    )
    if not np.isfinite(mean).any():
        say(axes, f"{name} is not finite.")
        return
    several = not is_one_path(result)
    banded = several and result.summary["mean_ci"] is not None
    if banded:
        axes.fill_between(t, q05, q95, color=GREY, alpha=0.16, lw=0, label="5% to 95% of samples")
        axes.fill_between(t, low, high, color=BLUE, alpha=0.35, lw=0, label="95% band of the mean")
        doubted = result[f"reliable_of_{name}"] == 0
        if doubted.any():
            axes.plot(
                t[doubted], high[doubted], "x", color=VERMILION, ms=3, label="band unreliable"
            )
    elif several:
        axes.plot(t, result[f"observable_{name}"].T, color=GREY, alpha=0.4, linewidth=0.6)
    axes.plot(t, mean, color=BLUE, linewidth=1.4, label="mean")
    formula = result.config.observables[name].cased_text
    title = name if formula == name.lower() else f"{name} = {typeset(formula)}"
    axes.set_title(clipped(title, _LONGEST_TITLE), parse_math=False)
    axes.set(xlabel="t", xlim=(t[0], t[-1]))
    steady_limits(axes)
    if banded:
        axes.legend()


def steady_limits(axes: Axes) -> None:
    bottom, top = axes.get_ylim()
    if top - bottom < _ROUND_OFF * abs(top):  # a conserved quantity, whose wiggles are round-off
        axes.set_ylim(top - 0.05 * abs(top), top + 0.05 * abs(top))
