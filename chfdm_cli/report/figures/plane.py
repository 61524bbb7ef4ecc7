"""An ensemble on a plane or in a box: snapshots, the energy, the structure factor and the domain
size. A box has snapshots of one slice, and then its three middle slices at the last saved time."""

import math
from typing import Any, NamedTuple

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
from chfdm_cli.report.figures.slices import Slice, abreast, largest_slice, middle_slices
from chfdm_cli.report.figures.style import (
    BLUE,
    VERMILION,
    log_log,
    panels,
    say,
    slope_line,
)
from chfdm_cli.results.result import Result

_SNAPSHOTS = (0, 1 / 20, 1 / 4, 1)  # as shares of the frames, since coarsening slows down
_MOST_FACTORS = 5  # curves of the structure factor
_WIDTH, _ROW_HEIGHT = 12.9, 3.3  # inches
_SHOWN_RANGE = 1e9  # of a structure factor. Further below its peak, there is often only round-off.
_UNIFORM = "u is uniform, so it has no structure."


class _Picture(NamedTuple):
    where: Slice
    u: np.ndarray
    title: str


def plane_figure(result: Result) -> Figure:
    names = drawn_observables(result)
    energies = [name for name in names if str(result.config.observables[name]) == "energy"][:1]
    others = [name for name in names if name not in energies]
    galleries = [pictures for pictures in (_snapshots(result), _last_slices(result)) if pictures]
    # Below the pictures are three fixed panels and the others. Four columns may save a row.
    columns = 4 if len(others) in (1, 4, 5) else 3
    heights = [_layout(pictures)[2] for pictures in galleries]
    heights += [_ROW_HEIGHT] * math.ceil((3 + len(others)) / columns)
    size = (_WIDTH, sum(heights) / len(heights))
    figure, cells = panels(result, len(heights), 1, size, run_detail(result), heights)
    # The rows have different numbers of panels, so each row's one panel gives way to a grid.
    rows = [axes.get_subplotspec() for axes in cells.flat]
    for axes in cells.flat:
        axes.remove()
    for row, pictures in zip(rows, galleries, strict=False):
        _gallery(figure, row, result, pictures)
    lower = rows[len(galleries) :]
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


def _snapshots(result: Result) -> list[_Picture]:
    """Of the pictured path, or if there is none, of what sample 0 has saved."""
    prefix = "path_" if "path_u" in result else ""
    where, times = largest_slice(result, prefix), result[f"{prefix}time"]
    last = len(times) - 1
    skips_start = last > 1 and np.ptp(where.read(0, 0)) == 0  # a blank picture
    first = 1 if skips_start else 0
    shown = sorted({first + math.ceil(share * (last - first)) for share in _SNAPSHOTS})
    return [_picture(where, times, k) for k in shown]


def _last_slices(result: Result) -> list[_Picture]:
    """Those through the middle of a box, unless that would only repeat the last snapshot."""
    slices = middle_slices(result)
    if len(slices) == 1 and "path_u" not in result:
        return []
    return [_picture(where, result["time"], -1) for where in slices]


def _picture(where: Slice, times: np.ndarray, frame: int) -> _Picture:
    title = ", ".join(filter(None, [f"t = {number_label(times[frame])}", where.place]))
    return _Picture(where, where.read(0, frame), title)


def _layout(pictures: list[_Picture]) -> tuple[int, int, float]:
    """Their rows and columns, and the height of all in inches. Wide pictures are stacked."""
    aspect = max(picture.where.aspect for picture in pictures)
    columns = min(len(pictures), abreast(aspect))
    rows = math.ceil(len(pictures) / columns)
    # A picture's labels take about 0.9 inches each way. A tall one gets up to twice the room.
    height = min(aspect * (_WIDTH / columns - 0.9) + 0.9, _ROW_HEIGHT * np.clip(aspect, 1, 2))
    return rows, columns, rows * float(height)


def _gallery(figure: Figure, cell: Any, result: Result, pictures: list[_Picture]) -> None:
    """Pictures of sample 0, on one colour scale."""
    rows, columns, _ = _layout(pictures)
    grid = cell.subgridspec(rows, columns + 1, width_ratios=[1] * columns + [0.012 * columns])
    bar = figure.add_subplot(grid[:, -1])
    extremes = np.array([(picture.u.min(), picture.u.max()) for picture in pictures])
    scale = colour_scale(extremes, result.config.f)
    for k, picture in enumerate(pictures):
        axes = figure.add_subplot(grid[divmod(k, columns)])
        mesh = picture.where.show(axes, picture.u, **scale)
        axes.set_title(picture.title, pad=9)  # clear of the top tick of a thin picture
    figure.colorbar(mesh, cax=bar, label="u" if is_one_path(result) else "u of sample 0")


def _energy(axes: Axes, result: Result) -> None:
    t, energy = result["history_time"], result["history_energy"]
    if not np.isfinite(energy).any():
        say(axes, "The energy is not finite.")
        return
    axes.plot(t, energy, ".-", color=BLUE, linewidth=1.4)
    title, start = "energy" if is_one_path(result) else "mean energy", result.config.start
    axes.set(title=title, xlabel="t", xlim=(start.time if start else 0, t[-1]))
    steady_limits(axes)


def _structure_factor(axes: Axes, result: Result) -> None:
    k, times = result["wavenumber"], result["history_time"]
    factors = result["history_structure_factor"]
    usable = np.flatnonzero(np.isfinite(result["history_domain_size"]))
    if not len(usable):
        say(axes, _UNIFORM)
        return
    floor = factors[usable].max() / _SHOWN_RANGE
    usable = usable[factors[usable].max(axis=1) > floor]
    # Evenly spaced, counting back from the last.
    shown = np.unique(usable[np.linspace(-1, -len(usable), _MOST_FACTORS).round().astype(int)])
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
    later = result["history_time"] > 0
    t, sizes = result["history_time"][later], result["history_domain_size"][later]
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
