"""A movie of an ensemble's pictured samples, as a GIF. Of a box it shows the pictured slice.

One frame of u is read at a time.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from chfdm_cli.errors import InputError
from chfdm_cli.report.ensemble import is_one_path
from chfdm_cli.report.figures.colours import colour_scale
from chfdm_cli.report.figures.fonts import supply_fonts
from chfdm_cli.report.figures.lettering import number_label
from chfdm_cli.report.figures.slices import abreast, largest_slice
from chfdm_cli.report.figures.style import PALETTE, grid_shape, panels, space_axis
from chfdm_cli.report.summary import grid_text
from chfdm_cli.results.result import Result

_MOST_FRAMES, _MOST_PLANES = 129, 4
_MOVIE_MILLISECONDS = 6000
_LONGEST_FRAME, _LAST_FRAME = 250, 1500  # milliseconds. The movie rests before it starts again.
_DOTS_AN_INCH = 90
_LABEL_INCHES = 1.0  # around a picture, in each direction


class Scene(NamedTuple):
    figure: Figure
    moving: Sequence[Artist]
    move: Callable[[int], None]  # gives the moving artists the data of a frame


def write_movie(result: Result, file: IO[bytes]) -> None:
    _refuse_without_paths(result)
    last = len(result["path_time"]) - 1
    frames = np.unique(np.linspace(0, last, _MOST_FRAMES).round().astype(int)).tolist()
    is_line = result.config.problem.domain.dimension == 1
    scene = _lines(result) if is_line else _planes(result, frames)
    images = _images(scene, result["path_time"], frames)
    hundredths = round(_MOVIE_MILLISECONDS / 10 / len(frames))  # of a second, which a GIF counts
    durations = [min(_LONGEST_FRAME, 10 * hundredths)] * (len(frames) - 1)
    next(images).save(
        file,
        "GIF",
        save_all=True,
        append_images=images,
        duration=[*durations, _LAST_FRAME],
        loop=0,
        optimize=False,
    )


def _refuse_without_paths(result: Result) -> None:
    if result.kind != "ensemble":
        what = (
            f"{result.path} is of the kind {result.kind}"
            if result.path.exists()
            else "several results were given"
        )
        raise InputError(
            f"--format gif makes a movie of one ensemble, and {what}. Name one file that "
            "`chfdm simulate` wrote, or use --format png."
        )
    if "path_u" not in result:
        raise InputError(
            f"{result.path} has no pictured samples, since save.paths is 0. For a movie, "
            "simulate again with --set save.paths=1."
        )


def _lines(result: Result) -> Scene:
    paths = result["path_u"][: 1 if is_one_path(result) else len(PALETTE)]
    figure, grid = panels(result, 1, 1, (7, 3.8), _detail(result, len(paths)))
    axes = grid[0, 0]
    lines = axes.plot(result["path_x"], paths[:, 0].T, linewidth=1.3)
    low, high = float(paths.min()), float(paths.max())
    margin = 0.05 * max(high - low, 1e-6 * abs(high)) or 1
    axes.set(ylabel="u", ylim=(low - margin, high + margin))
    space_axis(axes, result)

    def move(frame: int) -> None:
        for line, path in zip(lines, paths, strict=True):
            line.set_ydata(path[frame])

    return Scene(figure, lines, move)


def _planes(result: Result, frames: list[int]) -> Scene:
    pictured = min(result.samples, result.config.save.paths, _MOST_PLANES)
    count = 1 if is_one_path(result) else pictured
    where = largest_slice(result, "path_")

    def planes(frame: int) -> Any:
        return np.array([where.read(sample, frame) for sample in range(count)])

    extremes = np.array([(u.min(), u.max()) for u in map(planes, frames)])
    scale = colour_scale(extremes, result.config.f)
    rows, columns = (count, 1) if abreast(where.aspect) <= 2 else grid_shape(count)
    # A picture has the area of a square with this side, until its longer side is twice that.
    side = 3.8 if count == 1 else 2.4
    longer = side * min(2, max(where.aspect, 1 / where.aspect) ** 0.5)
    width, height = longer / max(1, where.aspect), longer * min(1, where.aspect)
    size = (width + _LABEL_INCHES + 0.8 / columns, max(height + _LABEL_INCHES, 2 / rows))
    detail = ", ".join(filter(None, [_detail(result, count), where.place]))
    figure, grid = panels(result, rows, columns, size, detail)
    meshes = [where.show(axes, u, **scale) for axes, u in zip(grid.flat, planes(0), strict=True)]
    figure.colorbar(meshes[0], ax=grid, label="u", shrink=0.85)

    def move(frame: int) -> None:
        for mesh, u in zip(meshes, planes(frame), strict=True):
            mesh.set_array(u.T)

    return Scene(figure, meshes, move)


def _detail(result: Result, shown: int) -> str:
    part = f", {shown} shown" if shown < result.samples and not is_one_path(result) else ""
    return grid_text(result.config, (), ["n", "m"]) + part


def _quantised(image: Image.Image, palette: Image.Image) -> Image.Image:
    frame = image.quantize(palette=palette, dither=Image.Dither.NONE)
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    colours[np.asarray(frame)[0, 0]] = 255  # the background, as at the corner, stays pure white
    frame.putpalette(colours.ravel().tolist())
    return frame


def _images(scene: Scene, times: Any, frames: list[int]) -> Iterator[Image.Image]:
    """All that stays still is drawn once. The frames share one palette, so it does not flicker."""
    figure, moving, move = scene
    figure.set_dpi(_DOTS_AN_INCH)
    canvas: Any = FigureCanvasAgg(figure)
    readings = {frame: f"t = {number_label(times[frame])}" for frame in frames}
    # The layout leaves room for the longest. On the left, the y axis may show its power of ten.
    clock = figure.axes[0].set_title(max(readings.values(), key=len), x=0.4, ha="left")
    supply_fonts(figure)

    def image() -> Image.Image:
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    move(frames[-1])
    canvas.draw()
    palette = image().quantize(method=Image.Quantize.MAXCOVERAGE)
    figure.set_layout_engine("none")
    for artist in moving:
        artist.set_animated(True)
    clock.set_text("")
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for frame in frames:
        move(frame)
        clock.set_text(readings[frame])
        canvas.restore_region(background)
        for artist in (*moving, clock):
            figure.draw_artist(artist)
        yield _quantised(image(), palette)
