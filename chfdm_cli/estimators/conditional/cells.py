"""The cells in y on which a law is kept, and the error that they leave."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtr, ndtri

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.conditional.curves import Curves, weighted_quantile

_TAILS = (1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.1)  # the least is left out that the cells can afford
_FEWEST_CELLS, _MOST_CELLS = 512, 4096
_GRADED_CELLS = 1024
_CELLS_TO_A_SLOPE, _CELLS_TO_THE_QUARTILES = 16, 64
_LEAST_WIDTH = 1e-9  # of a graded cell, over that of a uniform one
_SPIKE = 0.05  # a cell with more mass than this hides the shape inside it


def cell_edges(levels: Sequence[Curves]) -> Floats:
    """A uniform grid that holds nearly all the mass, and resolves each conditional law."""

    def span(tail: float) -> tuple[float, float]:
        ends = [
            (curves.u[curves.left], curves.u[curves.left + 1], curves.masses) for curves in levels
        ]
        return (
            min(weighted_quantile(np.minimum(a, b), masses, tail) for a, b, masses in ends),
            max(weighted_quantile(np.maximum(a, b), masses, 1 - tail) for a, b, masses in ends),
        )

    widest = np.ptp(span(0.25)) * _MOST_CELLS / _CELLS_TO_THE_QUARTILES
    low, high = next(
        (ends for ends in map(span, _TAILS) if np.ptp(ends) <= widest), span(_TAILS[-1])
    )
    low, high = low - 0.02 * (high - low), high + 0.02 * (high - low)
    finest = max(levels[-1].typical_slope() / _CELLS_TO_A_SLOPE, (high - low) / _MOST_CELLS)
    return np.linspace(low, high, max(_FEWEST_CELLS, math.ceil((high - low) / finest)) + 1)


def graded_edges(values: Floats, weights: Floats, cells: int, tail: float) -> Floats:
    """Cells that are narrow where the mass is: uniform for a normal law, geometric for a lognormal.

    A third of them are spread evenly, so that the gap between two modes has its share.
    """
    order = np.argsort(values)
    masses = np.cumsum(weights[order]) - weights[order] / 2
    scores = np.linspace(ndtri(tail), -ndtri(tail), 1 + cells // 5)
    knots = np.interp(ndtr(scores) * weights.sum(), masses, values[order])
    even = (knots - knots[0]) / (knots[-1] - knots[0])
    edges = np.interp(np.linspace(0, 3, cells + 1), np.linspace(0, 2, len(knots)) + even, even)
    # An atom would have cells of no width.
    edges = (1 - _LEAST_WIDTH) * edges + _LEAST_WIDTH * np.linspace(0, 1, cells + 1)
    return np.asarray(knots[0] + (knots[-1] - knots[0]) * edges)


def graded_cell_edges(curves: Curves) -> Floats:
    """For a spike or a long tail."""
    values = curves.interpolate(np.linspace(0, 1, 9)[1::2])[1].ravel()
    return np.unique(graded_edges(values, np.repeat(curves.masses, 4), _GRADED_CELLS, _TAILS[1]))


def cell_widths(edges: Floats) -> Floats | float:
    """One number if they are uniform."""
    return cell_width(edges) if _is_uniform(edges) else np.diff(edges)


def _is_uniform(edges: Floats) -> bool:
    return np.array_equal(edges, np.linspace(edges[0], edges[-1], len(edges)))


def cell_width(edges: Floats) -> float:
    """From the ends, since one cell of a narrow law may be only a few round-offs wide."""
    return float(edges[-1] - edges[0]) / (len(edges) - 1)


def cell_densities(cdfs: Floats, edges: Floats) -> Floats:
    """The density's mean over each cell. Unlike its value at a point, that is always bounded."""
    return np.asarray(np.maximum(np.diff(cdfs), 0) / cell_widths(edges))


def bends(pdf: Floats, y: Floats) -> Floats:
    """Second differences, for any spacing. The density is taken as zero beyond the ends."""
    gaps = np.pad(np.diff(y), 1, "edge")
    slopes = np.diff(pdf, prepend=0, append=0) / gaps
    return np.asarray(2 * np.diff(slopes) / (1 / gaps[1:] + 1 / gaps[:-1]))


def polyline_error(pdf: Floats, y: Floats) -> Floats:
    """A bound on how far a polyline through the cell means is from a smooth density."""
    return np.asarray(maximum_filter1d(np.abs(bends(pdf, y)), 3) / 4)


def unresolved_mass(pdf: Floats, cell: Floats | float) -> float:
    """The most that mass outside the grid, and spikes within one cell, can add to an L¹ error."""
    masses = pdf * cell
    return float(abs(1 - masses.sum()) + 2 * masses[masses > _SPIKE].sum())
