"""One path in space and time, a few profiles, the mean with its bands, and observables."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.report.figures.observables import observable_panel
from chfdm_cli.report.figures.plane import plane_figure
from chfdm_cli.report.figures.style import BLUE, colour_scale, panels, space_axis
from chfdm_cli.results.result import Result

_MOST_PROFILES, _FEW_CROSSINGS = 6, 4


def ensemble_figure(result: Result) -> Figure:
    if result.config.dimension == 2:
        return plane_figure(result)
    config, has_paths = result.config, "path_u" in result
    detail = f"n = {config.n}, m = {config.m}, T = {config.T:g}"
    first = 3 if has_paths else 1
    count = first + len(config.observables)
    rows = math.ceil(count / 3)
    figure, grid = panels(result, rows, 2 if count == 4 else min(count, 3), (4.3, 3.5), detail)
    places = list(grid.flat)
    if has_paths:
        paths = result["path_u"]
        _space_time(figure, places[0], result, paths[0])
        _profiles(places[1], result, paths)
    _bands(places[first - 1], result)
    for axes, name in zip(places[first:], config.observables, strict=False):
        observable_panel(axes, result, name)
    for axes in places[count:]:
        axes.set_axis_off()
    return figure


def _space_time(figure: Figure, axes: Axes, result: Result, path: np.ndarray) -> None:
    mesh = axes.pcolormesh(
        result["path_x"], result["path_time"], path, rasterized=True, **colour_scale(path)
    )
    figure.colorbar(mesh, ax=axes)
    axes.set(title="u(t, x) of sample 0", ylabel="t", ylim=(0, result.config.T))
    space_axis(axes, result.config.length)


def _profiles(axes: Axes, result: Result, paths: np.ndarray) -> None:
    frame = np.abs(result["path_time"] - result.summary["t"]).argmin()  # as near the bands' as kept
    last = paths[:, frame]
    crossings = np.count_nonzero(np.diff(last[0] > last[0].mean()))
    shown = _MOST_PROFILES if crossings <= _FEW_CROSSINGS else 2  # more would hide each other
    axes.plot(result["path_x"], last[:shown].T, linewidth=1.3)
    axes.plot(result["path_x"], paths[0, 0], ":", color="black", label="u₀")
    axes.set(title=f"The first samples at t = {result['path_time'][frame]:.3g}", ylabel="u")
    _legend_above(axes)
    space_axis(axes, result.config.length)


def _bands(axes: Axes, result: Result) -> None:
    x, (lowest, low, _, high, highest) = result["x"], result["last_quantiles"]
    whole_grid, ranked = result.config.save.x is None, result.summary["quantile_samples"]
    for ends, alpha, label in (
        ((lowest, highest), 0.18, "5% to 95%"),
        ((low, high), 0.35, "25% to 75%"),
    ):
        if whole_grid:
            axes.fill_between(x, *ends, color=BLUE, alpha=alpha, linewidth=0, label=label)
        else:
            axes.vlines(x, *ends, color=BLUE, alpha=alpha, linewidth=7, label=label)
    axes.plot(x, result["u_mean"][-1], "-" if whole_grid else "o", color=BLUE, label="mean")
    axes.set(title=f"The ensemble at t = {result.summary['t']:g}", ylabel="u")
    _legend_above(axes, f"bands: first {ranked:,}" if ranked < result.samples else None)
    space_axis(axes, result.config.length)


def _legend_above(axes: Axes, title: str | None = None) -> None:
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom, top + 0.15 * (top - bottom))
    axes.legend(loc="upper center", ncols=3, columnspacing=1, title=title, title_fontsize=8)
