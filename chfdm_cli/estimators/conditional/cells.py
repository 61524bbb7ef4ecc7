"""The cells in y on which a density p(y) is tabulated, and the error that they leave.

Conditional Monte Carlo gives the distribution function at any y, so a density is stored as its mean
over each cell. The cells are uniform as a rule, and *graded* for a spike or a long tail. They are
fitted to some samples' curves g(Z), which give u as a function of one standard normal.

The counts and shares below are empirical. They decide how large the cells' error is, and that error
is then measured and reported.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtr, ndtri

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.conditional.curves import Curves, weighted_quantile

# Uniform cells leave out the least of these masses, at each end, that they can afford to.
_TAIL_MASSES = (1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.1)
_FEWEST_CELLS, _MOST_CELLS = 512, 4096
_CELLS_BETWEEN_QUARTILES = 64  # at least, so that a long tail cannot starve the bulk
_CELLS_PER_DEVIATION = 16  # of one conditional law, whose standard deviation is about |g′|
_MARGIN = 0.02  # of the range, added at each end for samples that are still to come

_GRADED_CELLS, _GRADED_TAIL_MASS = 1024, 1e-5
_CELLS_PER_KNOT = 5  # the quantiles are noisy, so only so many are followed
_LEAST_WIDTH = 1e-9  # of a graded cell, over that of a uniform one
_SPIKE_MASS = 0.05  # a cell with more mass than this hides the shape inside it


def uniform_edges(paths: Sequence[Curves]) -> Floats:
    """Cells that hold nearly all of each path's law, and resolve the last's conditional laws."""
    interquartile_range = np.ptp(_central_range(paths, 0.25))
    widest = interquartile_range * _MOST_CELLS / _CELLS_BETWEEN_QUARTILES
    for tail_mass in _TAIL_MASSES:
        low, high = _central_range(paths, tail_mass)
        if high - low <= widest:
            break
    margin = _MARGIN * (high - low)
    low, high = low - margin, high + margin
    width = max(paths[-1].typical_slope() / _CELLS_PER_DEVIATION, (high - low) / _MOST_CELLS)
    return np.linspace(low, high, max(_FEWEST_CELLS, math.ceil((high - low) / width)) + 1)


def _central_range(paths: Sequence[Curves], tail_mass: float) -> tuple[float, float]:
    """The y beyond which no path's law has more than about this mass, on either side."""
    lows, highs = [], []
    for curves in paths:
        at_left, at_right = curves.u[curves.left_node], curves.u[curves.left_node + 1]
        masses = curves.masses
        lows.append(weighted_quantile(np.minimum(at_left, at_right), masses, tail_mass))
        highs.append(weighted_quantile(np.maximum(at_left, at_right), masses, 1 - tail_mass))
    return min(lows), max(highs)


def graded_edges(curves: Curves) -> Floats:
    """Cells for a law with a spike or a long tail."""
    fractions = np.array([1, 3, 5, 7]) / 8  # the middles of each interval's quarters
    _, values = curves.interpolate(fractions)
    weights = np.repeat(curves.masses, len(fractions))
    return np.unique(quantile_edges(values.ravel(), weights, _GRADED_CELLS, _GRADED_TAIL_MASS))


def quantile_edges(values: Floats, weights: Floats, cells: int, tail_mass: float) -> Floats:
    """Cells that are narrow where the mass is, for the law F of these weighted values.

    Two thirds of them follow equal steps in the normal score Φ⁻¹(F(y)), which are uniform for a
    normal law and geometric for a lognormal one. A third follow equal steps in y, so that the gap
    between two modes has its share.
    """
    order = np.argsort(values)
    mass_below = np.cumsum(weights[order]) - weights[order] / 2
    scores = np.linspace(ndtri(tail_mass), -ndtri(tail_mass), 1 + cells // _CELLS_PER_KNOT)
    knots = np.interp(ndtr(scores) * weights.sum(), mass_below, values[order])
    scaled_knots = (knots - knots[0]) / (knots[-1] - knots[0])  # from 0 to 1
    # The edges are equally spaced in this blend, which runs from 0 to 3.
    blend = np.linspace(0, 2, len(knots)) + scaled_knots
    edges = np.interp(np.linspace(0, 3, cells + 1), blend, scaled_knots)
    # An atom would have cells of no width.
    edges = (1 - _LEAST_WIDTH) * edges + _LEAST_WIDTH * np.linspace(0, 1, cells + 1)
    return np.asarray(knots[0] + (knots[-1] - knots[0]) * edges)


def cell_widths(edges: Floats) -> Floats | float:
    """One number if they are uniform."""
    if np.array_equal(edges, np.linspace(edges[0], edges[-1], len(edges))):
        # From the ends, since one cell of a narrow law may be only a few round-offs wide.
        return float(edges[-1] - edges[0]) / (len(edges) - 1)
    return np.diff(edges)


def cell_densities(cdfs: Floats, edges: Floats) -> Floats:
    """The density's mean over each cell. Unlike its value at a point, that is always bounded."""
    return np.asarray(np.maximum(np.diff(cdfs), 0) / cell_widths(edges))


def second_differences(pdf: Floats, y: Floats) -> Floats:
    """About p″ times the gaps in y on either side. p is taken as zero beyond the ends."""
    gaps = np.pad(np.diff(y), 1, "edge")
    slopes = np.diff(pdf, prepend=0, append=0) / gaps
    return np.asarray(2 * np.diff(slopes) / (1 / gaps[1:] + 1 / gaps[:-1]))


def polyline_error(pdf: Floats, y: Floats) -> Floats:
    """A bound on how far a polyline through the cell means is from a smooth density.

    For cells of width w, a mean is off by w²p″/24 and a chord by up to w²p″/8. A quarter of the
    largest second difference nearby covers their sum.
    """
    return np.asarray(maximum_filter1d(np.abs(second_differences(pdf, y)), 3) / 4)


def unresolved_mass(pdf: Floats, widths: Floats | float) -> float:
    """The most that mass outside the cells, and spikes within one, can add to an L¹ error.

    A spike's mass counts twice: where it is missing, and where it is put instead.
    """
    masses = pdf * widths
    return float(abs(1 - masses.sum()) + 2 * masses[masses > _SPIKE_MASS].sum())
