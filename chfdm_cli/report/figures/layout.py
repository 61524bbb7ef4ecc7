"""Lays out a figure so that no label overlaps another, or leaves the page.

matplotlib's constrained layout keeps panels apart, but looks neither at the width of a title nor
at the labels within a panel. So the labels are measured after it has run. Crowded numbers along an
axis are thinned, a title or a legend that is too wide is wrapped, and for any other overlap the
page grows while the lettering keeps its size.
"""

import re
import textwrap
import warnings
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from matplotlib.transforms import Bbox

_MOST_ROUNDS, _GROWTH = 8, 1.15
_LARGEST_INCHES = 100
_NAMES = "names"  # marks an axis whose ticks are names
_TICK_GAP = 4  # points; closer numbers read as one
_LEGEND_SHARE = 0.8  # of a panel's width, which leaves room for the handles


class ClearLayout(ConstrainedLayoutEngine):
    def execute(self, fig: Figure) -> None:
        _wrap_labels(fig)  # first, since a wide legend would squeeze its panel
        self._place_panels(fig)
        for _ in range(_MOST_ROUNDS):
            thinned = [_thin_ticks(axis) for axes in _panels(fig) for axis in _shown_axes(axes)]
            if not (_wrap_labels(fig) or any(thinned) or _grow(fig)):
                break
            self._place_panels(fig)

    def _place_panels(self, figure: Figure) -> None:
        with warnings.catch_warnings():  # if the panels have no room, the page grows
            warnings.filterwarnings("ignore", "constrained_layout not applied")
            super().execute(figure)


def name_ticks(axis: Axis, names: Sequence[str]) -> None:
    """Put names at 0, 1, 2 and so on. Unlike numbers, they are never thinned."""
    axis.set_ticks(range(len(names)), names)
    axis.set_gid(_NAMES)


def _panels(figure: Figure) -> list[Axes]:
    insets: list[Any] = [inset for axes in figure.axes for inset in axes.child_axes]
    return [*figure.axes, *insets]


def _shown_axes(axes: Axes) -> list[Axis]:
    return [axes.xaxis, axes.yaxis] if axes.axison else []


def _is_shown(text: Text) -> bool:
    return text.get_visible() and bool(text.get_text().strip())


def _tick_labels(axis: Axis) -> dict[float, Text]:
    """By position, those that are drawn: a locator also gives ticks beyond the limits."""
    low, high = sorted(axis.get_view_interval())
    slack = 1e-10 * (high - low) if axis.get_scale() == "linear" else 0
    labels = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
    return {
        at: text for at, text in labels if low - slack <= at <= high + slack and _is_shown(text)
    }


def _thin_ticks(axis: Axis) -> bool:
    """Label fewer ticks if the labels crowd."""
    labels = _tick_labels(axis)
    pad = _TICK_GAP / 2 * axis.axes.figure.dpi / 72 if axis is axis.axes.xaxis else 0
    boxes = [text.get_window_extent().padded(pad) for text in labels.values()]

    def is_clear(stride: int) -> bool:
        return not any(one.overlaps(other) for one, other in pairwise(boxes[::stride]))

    if is_clear(1) or axis.get_gid() == _NAMES:
        return False
    stride = next(stride for stride in range(2, len(boxes) + 1) if is_clear(stride))
    remaining = list(labels)[::stride]
    if isinstance(locator := axis.get_major_locator(), MaxNLocator):  # it picks round numbers
        locator.set_params(nbins=max(1, len(boxes) - 2))
    elif isinstance(axis.get_major_formatter(), ScalarFormatter):
        axis.set_ticks(remaining)
    else:
        axis.set_ticks(remaining, [labels[at].get_text() for at in remaining])
    return True


def _titles(artist: Figure | Axes) -> list[Text]:
    """The title, and any other text that is the artist's own."""
    return [child for child in artist.get_children() if isinstance(child, Text)]


def _wrap_labels(figure: Figure) -> bool:
    """Wrap each title, label and legend entry to the room that it has, and say if any needed it."""
    rooms = [(text, 0.98 * figure.bbox.width) for text in _titles(figure)]
    for axes in figure.axes:
        # A panel's share of the page, which unlike its own width does not depend on its labels.
        cell = axes.get_subplotspec()
        share = len(cell.colspan) / cell.get_gridspec().ncols if cell else 1
        width = 0.85 * share * figure.bbox.width
        rooms += [(text, width) for text in (axes.title, axes.xaxis.label)]
        if legend := axes.get_legend():
            rooms += [(text, _LEGEND_SHARE * width) for text in legend.get_texts()]
    wrapped = [_wrap(text, room) for text, room in rooms]
    return any(wrapped)


def _wrap(text: Text, room: float) -> bool:
    """Break its lines until it is at most `room` pixels wide, and say if that was needed."""
    # Null characters stand in for the spaces of "n = 8 × 4", so that no line breaks there.
    joined = re.sub(r"(?<=\d) × (?=\d)", "\0×\0", text.get_text())
    lines = re.sub(r"(\b\w{1,16}) = ", "\\1\0=\0", joined).split("\n")
    length = longest = max(map(len, lines))
    if text.get_parse_math() and "$" in text.get_text().replace(r"\$", ""):
        return False  # a formula cannot be broken
    while length > 8 and (width := text.get_window_extent().width) > room:
        length = min(length - 1, max(int(length * room / width), int(0.8 * length)))
        text.set_text("\n".join(textwrap.fill(line, length) for line in lines).replace("\0", " "))
    return length < longest


def _label_boxes(figure: Figure) -> list[Bbox]:
    """A legend counts as one label."""
    texts, legends = _titles(figure), []
    for axes in _panels(figure):
        axes.get_tightbbox(bbox_extra_artists=[])  # moves its labels to where they will be drawn
        texts += _titles(axes)
        for axis in _shown_axes(axes):
            texts += [axis.label, axis.get_offset_text(), *_tick_labels(axis).values()]
        if legend := axes.get_legend():
            legends.append(legend)
    return [label.get_window_extent() for label in (*filter(_is_shown, texts), *legends)]


def _grow(figure: Figure) -> bool:
    """Enlarge the page if a label overlaps another, or its edge."""
    boxes, page = _label_boxes(figure), figure.bbox.padded(1)
    inside = all(page.count_contains(box.corners()) == 4 for box in boxes)
    if inside and not any(one.fully_overlaps(other) for one, other in combinations(boxes, 2)):
        return False
    figure.set_size_inches(*np.minimum(_GROWTH * figure.get_size_inches(), _LARGEST_INCHES))
    return True
