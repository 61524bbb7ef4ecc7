"""Several ensembles in one figure: u at the last time, and each observable against time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.report.ensemble import (
    conservation_texts,
    conserved_by_all,
    is_one_path,
    last_profile,
)
from chfdm_cli.report.figures.comparison import (
    Series,
    comparison_panels,
    draw_curve,
    run_legend,
    series_of,
)
from chfdm_cli.report.figures.style import grid_shape
from chfdm_cli.report.tables.shared import stored_band
from chfdm_cli.results.result import Result


def ensemble_comparison(sweep: Result) -> Figure:
    series = series_of(sweep)
    runs = [one.result for one in series]
    constants = _common_constants(runs)
    observables = dict.fromkeys(name for run in runs for name in run.summary.get("observables", {}))
    names = [name for name in observables if name not in constants]
    single = all(map(is_one_path, runs))
    profile_count = 1 if single else 2
    rows, columns = grid_shape(profile_count + len(names))
    remarks = conservation_texts(constants)
    figure, grid = comparison_panels(sweep, rows, columns, (4.6, 3.7), remarks=remarks)
    profile_panels, other_panels = grid.flat[:profile_count], grid.flat[profile_count:]

    _means(profile_panels[0], series)
    title = "u at the last time" if single else "The mean of u at the last time, with 95% bands"
    profile_panels[0].set(title=title, xlabel="x")
    if not single:
        _standard_deviations(profile_panels[1], series)
    for axes, name in zip(other_panels, names, strict=False):
        _observable(axes, series, name)
        axes.set(title=name if single else f"The mean of {name}", xlabel="t")
    for axes in other_panels[len(names) :]:
        axes.set_axis_off()
    run_legend(other_panels[0] if names else profile_panels[-1], len(series))
    return figure


def _common_constants(runs: list[Result]) -> dict[str, float]:
    """The observables that all runs conserve at one and the same value, up to round-off.

    They need no panel. One that each run conserves at a value of its own tells the runs apart.
    """
    constants = {}
    for name, change in conserved_by_all(runs).items():
        values = [run[f"mean_of_{name}"][0] for run in runs]
        if np.allclose(values, values[0], rtol=1e-11, atol=100 * change):
            constants[name] = change
    return constants


def _means(axes: Axes, series: list[Series]) -> None:
    for one in series:
        run, line = one.result, last_profile(one.result).where
        band = stored_band(run, "u_mean", run["u_mean"], run["u_std"] / run.samples**0.5)
        draw_curve(axes, one, run["x"], run["u_mean"][line], band.low[line], band.high[line])


def _standard_deviations(axes: Axes, series: list[Series]) -> None:
    for one in series:
        std = one.result["u_std"][last_profile(one.result).where]
        draw_curve(axes, one, one.result["x"], std, low=std, high=std)
    axes.set(title="Its standard deviation", xlabel="x")


def _observable(axes: Axes, series: list[Series], name: str) -> None:
    for one in series:
        if f"mean_of_{name}" in one.result:
            mean, low, high = (one.result[f"{part}_of_{name}"] for part in ("mean", "low", "high"))
            draw_curve(axes, one, one.result["observable_time"], mean, low, high)
