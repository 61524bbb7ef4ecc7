"""An ensemble on a line: one path in space and time, a few profiles, the mean with its bands, and
the observables. `plane.py` draws one on a plane or in a box."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.report.ensemble import is_one_path
from chfdm_cli.report.figures.base import Figures
from chfdm_cli.report.figures.colours import colour_scale
from chfdm_cli.report.figures.ensemble_comparison import ensemble_comparison
from chfdm_cli.report.figures.lettering import number_label
from chfdm_cli.report.figures.observables import drawn_observables, observable_panel, run_detail
from chfdm_cli.report.figures.plane import plane_figure
from chfdm_cli.report.figures.style import BLUE, grid_shape, panels, space_axis
from chfdm_cli.results.result import Result

_MOST_PROFILES = 6
_FEW_CROSSINGS = 4  # of its own mean. Profiles with more would hide each other, so two are drawn.


def ensemble_figure(result: Result) -> Figure:
    if result.config.problem.domain.dimension > 1:
        return plane_figure(result)
    if is_one_path(result):
        views = [_space_time, _last_profile] if "path_u" in result else [_last_profile]
    else:
        views = [_space_time, _profiles, _bands] if "path_u" in result else [_bands]
    names = drawn_observables(result)
    count = len(views) + len(names)
    rows, columns = grid_shape(count)
    figure, grid = panels(result, rows, columns, (4.3, 3.5), run_detail(result))
    places = list(grid.flat)
    for axes, view in zip(places, views, strict=False):
        view(axes, result)
    for axes, name in zip(places[len(views) :], names, strict=False):
        observable_panel(axes, result, name)
    for axes in places[count:]:
        axes.set_axis_off()
    return figure


def _space_time(axes: Axes, result: Result) -> None:
    path = result["path_u"][0]
    scale = colour_scale(path, result.config.f)
    mesh = axes.pcolormesh(result["path_x"], result["path_time"], path, rasterized=True, **scale)
    axes.figure.colorbar(mesh, ax=axes)
    title = "u(t, x)" if is_one_path(result) else "u(t, x) of sample 0"
    axes.set(title=title, ylabel="t", ylim=(result["path_time"][0], result.config.T))
    space_axis(axes, result)


def _start_label(result: Result) -> str:
    """Of the first sample's first state. The others' may differ from it."""
    time, paths = result["path_time"][0], result["path_u"]
    label = f"t = {number_label(time)}" if time else "u₀"
    return label if np.all(paths[:, 0] == paths[0, 0]) else f"{label}, sample 0"


def _last_profile(axes: Axes, result: Result) -> None:
    time = f"t = {number_label(result.summary['t'])}"
    form = "-" if result.config.save.x is None else "o"
    axes.plot(result["x"], result["u_mean"][-1], form, color=BLUE, label=time)
    if "path_u" in result:
        axes.plot(
            result["path_x"], result["path_u"][0, 0], ":", color="black", label=_start_label(result)
        )
        _legend_above(axes)
    axes.set(title=f"u at {time}", ylabel="u")
    space_axis(axes, result)


def _profiles(axes: Axes, result: Result) -> None:
    paths = result["path_u"]
    frame = np.abs(result["path_time"] - result.summary["t"]).argmin()  # as near the bands' as kept
    last = paths[:, frame]
    crossings = np.count_nonzero(np.diff(last[0] > last[0].mean()))
    shown = _MOST_PROFILES if crossings <= _FEW_CROSSINGS else 2
    axes.plot(result["path_x"], last[:shown].T, linewidth=1.3)
    axes.plot(result["path_x"], paths[0, 0], ":", color="black", label=_start_label(result))
    time = number_label(result["path_time"][frame])
    axes.set(title=f"The first samples at t = {time}", ylabel="u")
    _legend_above(axes)
    space_axis(axes, result)


def _bands(axes: Axes, result: Result) -> None:
    x, whole_grid = result["x"], result.config.save.x is None
    q05, q25, _, q75, q95 = result["last_quantiles"]
    ranked = result.summary["quantile_samples"]  # the quantiles come from this many samples
    for low, high, alpha, label in ((q05, q95, 0.18, "5% to 95%"), (q25, q75, 0.35, "25% to 75%")):
        if whole_grid:
            axes.fill_between(x, low, high, color=BLUE, alpha=alpha, linewidth=0, label=label)
        else:
            axes.vlines(x, low, high, color=BLUE, alpha=alpha, linewidth=7, label=label)
    axes.plot(x, result["u_mean"][-1], "-" if whole_grid else "o", color=BLUE, label="mean")
    axes.set(title=f"The ensemble at t = {number_label(result.summary['t'])}", ylabel="u")
    _legend_above(axes, f"bands: first {ranked:,}" if ranked < result.samples else None)
    space_axis(axes, result)


def _legend_above(axes: Axes, title: str | None = None) -> None:
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, top + 0.15 * (top - bottom))
    axes.legend(loc="upper center", ncols=3, columnspacing=1, title=title, title_fontsize=8)


FIGURES = Figures(ensemble_figure, ensemble_comparison)
