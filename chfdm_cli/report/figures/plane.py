"""An ensemble on a plane: snapshots, the energy, the structure factor and the domain size."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chfdm_cli.report.ensemble import is_one_path
from chfdm_cli.report.figures.colours import colour_scale
from chfdm_cli.report.figures.lettering import number_label
from chfdm_cli.report.figures.observables import (
    drawn_observables,
    observable_panel,
    run_detail,
    steady_limits,
)
from chfdm_cli.report.figures.style import (
    BLUE,
    VERMILION,
    log_log,
    panels,
    say,
    slope_line,
    space_axis,
)
from chfdm_cli.results.result import Result

_SNAPSHOTS = (0, 1 / 20, 1 / 4, 1)  # as shares of the frames, since coarsening slows down
_MOST_FACTORS = 5  # curves of the structure factor
_MOST_POINTS = 512  # along a side of a snapshot, which has fewer pixels than that
_SHOWN_RANGE = 1e9  # of a structure factor. Further below its peak, there is often only round-off.
_UNIFORM = "u is uniform, so it has no structure."


def plane_figure(result: Result) -> Figure:
    names = drawn_observables(result)
    energies = [name for name in names if str(result.config.observables[name]) == "energy"][:1]
    others = [name for name in names if name not in energies]
    # Below the snapshots are three fixed panels and the others. Four columns may save a row.
    columns = 4 if len(others) in (1, 4, 5) else 3
    rows = 1 + math.ceil((3 + len(others)) / columns)
    figure, cells = panels(result, rows, 1, (12.9, 3.3), run_detail(result))
    # The rows have different numbers of panels, so each row's one panel gives way to a grid.
    top, *lower = (axes.get_subplotspec() for axes in cells.flat)
    for axes in cells.flat:
        axes.remove()
    _snapshots(figure, top, result)
    places = [figure.add_subplot(cell) for row in lower for cell in row.subgridspec(1, columns)]
    if energies:
        observable_panel(places[0], result, energies[0])
    else:
        _energy(places[0], result)
    _structure_factor(places[1], result)
    _domain_size(places[2], result)
    for axes, name in zip(places[3:], others, strict=False):
        observable_panel(axes, result, name)
    for axes in places[3 + len(others) :]:
        axes.set_axis_off()
    return figure


def show_plane(axes: Axes, result: Result, x: Any, y: Any, u: np.ndarray, **scale: Any) -> Any:
    """Draw u (x, y) in colours, over the whole domain of the result."""
    x_side, y_side = result.config.problem.domain.sides
    x_edges, y_edges = _edges(x, x_side.length), _edges(y, y_side.length)
    mesh = axes.pcolormesh(x_edges, y_edges, u.T, rasterized=True, **scale)
    space_axis(axes, result, "x")
    space_axis(axes, result, "y")
    axes.set_aspect("equal")
    axes.spines[:].set_visible(True)
    return mesh


def _edges(points: np.ndarray, length: float) -> np.ndarray:
    return np.concatenate([[0], (points[1:] + points[:-1]) / 2, [length]])


def _snapshots(figure: Figure, cell: Any, result: Result) -> None:
    """Of the pictured path, or if there is none, of what sample 0 has saved."""
    prefix = "path_" if "path_u" in result else ""
    times, x, y = (result[prefix + name] for name in ("time", "x", "y"))
    last = len(times) - 1
    skips_start = last > 1 and np.ptp(result._part(f"{prefix}u", (0, 0))) == 0  # a blank picture
    first = 1 if skips_start else 0
    shown = sorted({first + math.ceil(share * (last - first)) for share in _SNAPSHOTS})
    along_x, along_y = (slice(None, None, math.ceil(len(p) / _MOST_POINTS)) for p in (x, y))
    frames = np.array([result._part(f"{prefix}u", (0, k))[along_x, along_y] for k in shown])
    places = [figure.add_subplot(part) for part in cell.subgridspec(1, len(shown))]
    scale = colour_scale(frames, result.config.f)
    for axes, k, frame in zip(places, shown, frames, strict=True):
        mesh = show_plane(axes, result, x[along_x], y[along_y], frame, **scale)
        axes.set_title(f"t = {number_label(times[k])}")
    label = "u" if is_one_path(result) else "u of sample 0"
    figure.colorbar(mesh, cax=places[-1].inset_axes((1.05, 0, 0.05, 1)), label=label)


def _energy(axes: Axes, result: Result) -> None:
    t, energy = result["history_time"], result["history_energy"]
    if not np.isfinite(energy).any():
        say(axes, "The energy is not finite.")
        return
    axes.plot(t, energy, ".-", color=BLUE, linewidth=1.4)
    axes.set(title="energy" if is_one_path(result) else "mean energy", xlabel="t", xlim=(0, t[-1]))
    steady_limits(axes)


def _structure_factor(axes: Axes, result: Result) -> None:
    k, times = result["wavenumber"], result["history_time"]
    factors = result["history_structure_factor"]
    usable = np.flatnonzero(np.isfinite(result["history_domain_size"]))
    if not len(usable):
        say(axes, _UNIFORM)
        return
    # Evenly spaced, counting back from the last.
    shown = np.unique(usable[np.linspace(-1, -len(usable), _MOST_FACTORS).round().astype(int)])
    floor = factors[shown].max() / _SHOWN_RANGE
    colours = colormaps["viridis"](np.linspace(0.85, 0, len(shown)))
    for index, colour in zip(shown, colours, strict=True):
        factor = np.where(factors[index] > floor, factors[index], np.nan)
        axes.plot(
            k, factor, ".-", color=colour, lw=1.2, ms=2.5, label=f"t = {number_label(times[index])}"
        )
    log_log(axes)
    axes.set(title="structure factor", xlabel="wavenumber")
    axes.legend(fontsize=7.5, handlelength=1, labelspacing=0.25)


def _domain_size(axes: Axes, result: Result) -> None:
    t, sizes = result["history_time"][1:], result["history_domain_size"][1:]
    if not np.isfinite(sizes).any():
        say(axes, _UNIFORM)
        return
    axes.plot(t, sizes, "o", color=BLUE)
    if law := result.summary["coarsening"]:
        fitted, exponent = (t >= law["from"]) & np.isfinite(sizes), law["exponent"]
        start, end = number_label(law["from"]), number_label(law["to"])
        label = f"exponent {exponent:z.3f},\nover t = {start} to {end}"
        slope_line(axes, t[fitted], sizes[fitted], exponent, label)
        axes.lines[-1].set(color=VERMILION, linewidth=1.4)
        axes.legend()
    # A size that hardly changes must look so.
    axes.set_ylim(np.nanmin(sizes) / 1.25, np.nanmax(sizes) * 1.25)
    log_log(axes)
    axes.set(title="domain size", xlabel="t")
