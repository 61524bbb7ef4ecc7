"""The cells in y on which every level of multilevel Monte Carlo tabulates a density.

Levels can be added only if they share their cells, so a pilot run fixes them once. A law is then a
vector of *masses*: one for each cell, and one for all that lies beyond each end. The density is the
derivative of a cubic spline through their running sum, so few cells are enough.

The counts are empirical. `grid_error` measures the error that they leave.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.conditional.cells import quantile_edges
from chfdm_cli.estimators.conditional.curves import Curves
from chfdm_cli.statistics.gaussian import normal_pdf

_BULK_CELLS, _TAIL_MASS = 168, 1e-6  # these hold all of the pilot's law but so much at each end
_TAIL_CELLS, _TAIL_GROWTH = 12, 1.5  # ever wider ones at each end, for what the pilot has not met
MASSES = _BULK_CELLS + 2 * _TAIL_CELLS + 2
_POINTS_PER_INTERVAL = 16  # at which the pilot's curves are sampled
_POINTS_PER_CELL = 12  # at which the density is stored
_ROUNDING = 16  # an edge is rounded to a power of two under this fraction of a cell


def choose_edges(pilot: Curves) -> Floats:
    """From the pilot's curves g(Z), which give u as a function of a standard normal."""
    z, g = pilot.interpolate((np.arange(_POINTS_PER_INTERVAL) + 0.5) / _POINTS_PER_INTERVAL)
    weights = normal_pdf(z) * pilot.widths[:, None]
    bulk = quantile_edges(g.ravel(), weights.ravel(), _BULK_CELLS, _TAIL_MASS)
    tail = np.cumsum(_TAIL_GROWTH ** np.arange(_TAIL_CELLS))  # in widths of the bulk's end cell
    below = bulk[0] - (bulk[1] - bulk[0]) * tail[::-1]
    above = bulk[-1] + (bulk[-1] - bulk[-2]) * tail
    edges = np.concatenate([below, bulk, above])
    # They name the levels' files, so processors that differ in the last bits must agree on them.
    widths = np.pad(np.diff(edges), 1, "edge")
    unit = 2.0 ** np.floor(np.log2(np.minimum(widths[1:], widths[:-1]) / _ROUNDING))
    return np.asarray(np.round(edges / unit) * unit)


def distribution_function(edges: Floats, masses: Floats) -> CubicSpline:
    """Call it as spline(y) for P(u ≤ y), and as spline(y, 1) for the density."""
    return CubicSpline(edges, np.cumsum(masses)[:-1])


def stored_points(edges: Floats) -> Floats:
    """The y at which a result holds the density: a few equal steps in each cell."""
    in_cells = np.arange((len(edges) - 1) * _POINTS_PER_CELL + 1) / _POINTS_PER_CELL
    return np.unique(np.interp(in_cells, np.arange(len(edges)), edges))


def grid_error(edges: Floats, masses: Floats) -> float:
    """The L¹ error of the spline, of the mass beyond the cells, and of the stored polyline."""
    y, cdf = stored_points(edges), distribution_function(edges, masses)
    pdf, on_double_cells = cdf(y, 1), CubicSpline(edges[::2], cdf(edges[::2]))(y, 1)
    # Halving the cells divides a smooth law's error by 8, which would leave a seventh of this
    # difference. We count a half, for a law that is not smooth.
    of_spline = np.trapezoid(np.abs(pdf - on_double_cells), y) / 2
    beyond = abs(masses[0]) + abs(masses[-1])
    # A chord of length Δ misses the area |p″|Δ³/12.
    of_polyline = np.sum(np.abs(np.diff(np.gradient(pdf, y))) * np.diff(y) ** 2) / 12
    return float(of_spline + beyond + of_polyline)
