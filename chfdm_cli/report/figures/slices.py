"""Pictures of u in colours: of a whole plane, or of a slice of a box across one of its axes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.report.figures.lettering import number_label
from chfdm_cli.report.figures.style import end_label, space_axis
from chfdm_cli.results.result import Result

_MOST_POINTS = 512  # along a side of a picture, which has few more pixels than that
_THINNEST = 1 / 64  # of a side, over the other. A thinner one would vanish, so it is stretched.
_ONE_TICK = 1 / 5  # a side under this share of the other has room to label only its end


@dataclass(frozen=True)
class Slice:
    """A plane of the array PREFIXu, through the middle of the axis `across`, or None in 2-D."""

    result: Result
    prefix: str  # "path_" for the pictured paths, and "" for what every sample saved
    across: str | None

    @property
    def names(self) -> list[str]:
        """Of the horizontal and the vertical axis."""
        return [name for name in _coordinates(self.result) if name != self.across]

    @property
    def place(self) -> str:
        """As in "z = 1.5", or nothing in 2-D."""
        if self.across is None:
            return ""
        return f"{self.across} = {number_label(self._points(self.across).item())}"

    @property
    def aspect(self) -> float:
        """The height of its picture over the width."""
        return float(np.clip(self._true_aspect, _THINNEST, 1 / _THINNEST))

    def read(self, sample: int, frame: int) -> np.ndarray:
        """Only this plane is read from the file."""
        where = map(self._index, _coordinates(self.result))
        return self.result._part(f"{self.prefix}u", (sample, frame, *where))

    def show(self, axes: Axes, u: np.ndarray, **scale: Any) -> Any:
        """Draw what `read` gave, over the whole of the two sides."""
        mesh = axes.pcolormesh(*map(self._edges, self.names), u.T, rasterized=True, **scale)
        stretch = self.aspect / self._true_aspect
        axes.set_aspect(stretch)
        axes.spines[:].set_visible(True)
        shares = (1 / self.aspect, self.aspect)  # of each side, over the other
        for along, name, share in zip("xy", self.names, shares, strict=True):
            space_axis(axes, self.result, name, along)
            if share < _ONE_TICK:
                axis, length = getattr(axes, f"{along}axis"), self._length(name)
                axis.set_ticks([length], [end_label(length)])
                if stretch != 1:
                    axis.set_label_text(f"{name}\n(stretched)")
        return mesh

    @property
    def _true_aspect(self) -> float:
        width, height = map(self._length, self.names)
        return height / width

    def _length(self, name: str) -> float:
        return self.result.config.problem.domain.sides[COORDINATES.index(name)].length

    def _index(self, name: str) -> int | slice:
        points = self.result[self.prefix + name]
        if name == self.across:
            return int(np.abs(points - self._length(name) / 2).argmin())
        return slice(None, None, math.ceil(len(points) / _MOST_POINTS))

    def _points(self, name: str) -> np.ndarray:
        return np.asarray(self.result[self.prefix + name][self._index(name)])

    def _edges(self, name: str) -> np.ndarray:
        points = self._points(name)
        return np.concatenate([[0], (points[1:] + points[:-1]) / 2, [self._length(name)]])


def largest_slice(result: Result, prefix: str) -> Slice:
    """In a box, the one across the last of the axes along which the fewest points are stored."""
    if len(_coordinates(result)) == 2:
        return Slice(result, prefix, across=None)
    return Slice(result, prefix, min("zyx", key=lambda name: len(result[prefix + name])))


def middle_slices(result: Result) -> list[Slice]:
    """Those of a box's three that were saved whole, and not at chosen points. A plane has none."""
    if len(_coordinates(result)) == 2:
        return []
    slices, save = [Slice(result, "", across) for across in "zyx"], result.config.save
    return [one for one in slices if not any(getattr(save, name) for name in one.names)]


def abreast(aspect: float) -> int:
    """How many pictures of this shape to put side by side, so that a wide one stays legible."""
    if aspect < 1 / 8:
        return 1
    return 2 if aspect < 2 / 5 else 4


def _coordinates(result: Result) -> tuple[str, ...]:
    return COORDINATES[: result.config.problem.domain.dimension]
