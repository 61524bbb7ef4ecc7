"""What a figure shows, recorded while matplotlib draws it."""

from contextlib import contextmanager
from itertools import combinations
from unittest.mock import patch

from matplotlib.figure import Figure
from matplotlib.text import Text

from chfdm_cli.report.plots import save_plots


class Drawing:
    """The last figure that was drawn, and the box of each text on it, in pixels."""

    def __init__(self):
        self.figure, self.page, self.labels = None, None, {}

    @property
    def texts(self):
        return [text for text, _ in self.labels.values()]

    def faults(self):
        """The pairs of labels that overlap, and the labels that leave the page."""
        labels, page = self.labels.values(), self.page.padded(1.5)
        pairs = combinations(labels, 2)
        found = [(a, b) for (a, one), (b, other) in pairs if one.fully_overlaps(other)]
        return found + [
            (text, "the edge") for text, box in labels if page.count_contains(box.corners()) < 4
        ]


@contextmanager
def recording():
    drawing, draw_figure, draw_text = Drawing(), Figure.draw, Text.draw

    def on_figure(figure, renderer):
        drawing.figure, drawing.labels = figure, {}
        draw_figure(figure, renderer)
        drawing.page = figure.bbox.frozen()

    def on_text(text, renderer):
        draw_text(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawing.labels[text] = text.get_text(), text.get_window_extent(renderer)

    with patch.object(Figure, "draw", on_figure), patch.object(Text, "draw", on_text):
        yield drawing


def drawn(result, file_format="png"):
    with recording() as drawing:
        save_plots(result, file_format)
    return drawing
