"""Adds up the laws of curves g(Z) that share their nodes in Z. Millions are needed, so it compiles.

The rule is that of `statistics.conditional.conditional_cdfs`.
"""

from functools import cache

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtr

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.simd.compile_cache import compiled
from chfdm_cli.statistics.gaussian import normal_pdf

CHORD_Z, _CHORD = np.linspace(-5.6, 5.6, 161, retstep=True)
_MOST_GAUSSIAN_NODES, _FARTHEST_NODE = 9, 5.0
_MIDDLES = CHORD_Z[:-1] + _CHORD / 2
# Φ along each chord, as a cubic in the distance from its middle, in chords.
_TAYLOR = np.stack(
    [
        ndtr(_MIDDLES),
        *(
            normal_pdf(_MIDDLES) * factor * _CHORD ** (power + 1)
            for power, factor in enumerate([_MIDDLES**0, -_MIDDLES / 2, (_MIDDLES**2 - 1) / 6])
        ),
    ],
    axis=1,
)
_SOURCE = """\
import numpy as np
from numba import njit

@njit(
    "(f8[:, :, ::1], f8[::1], i8[::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1])",
    cache=CACHE, nogil=True, error_model="numpy",
)
def entry(values, weights, rows, spline, taylor, edges, sums):
    g, cdf = np.empty(spline.shape[1]), np.empty(len(edges))
    for sample in range(len(rows)):
        cdf[:] = 0.0
        for path in range(len(weights)):
            g[:] = 0.0
            for node in range(len(spline)):
                value = values[sample, path, node]
                for k in range(len(g)):
                    g[k] += value * spline[node, k]
            above = np.searchsorted(edges, g[0])
            for k in range(len(g) - 1):
                start, end, first = g[k], g[k + 1], above
                while above < len(edges) and edges[above] < end:
                    above += 1
                while above > 0 and edges[above - 1] >= end:
                    above -= 1
                weight = weights[path] if above > first else -weights[path]
                for edge in range(min(first, above), max(first, above)):
                    s = (edges[edge] - start) / (end - start) - 0.5
                    rise = s * (taylor[k, 1] + s * (taylor[k, 2] + s * taylor[k, 3]))
                    cdf[edge] += weight * (taylor[k, 0] + rise)
            for edge in range(above, len(edges)):
                cdf[edge] += weights[path]
        row, below = rows[sample], 0.0
        for edge in range(len(edges)):
            sums[row, edge] += cdf[edge] - below
            below = cdf[edge]
        sums[row, len(edges)] += weights.sum() - below
"""


@cache
def nodes(count: int) -> Floats:
    if count <= _MOST_GAUSSIAN_NODES:
        return np.asarray(np.polynomial.hermite_e.hermegauss(count)[0])
    return np.linspace(-_FARTHEST_NODE, _FARTHEST_NODE, count)


def interpolation(count: int, z: Floats) -> Floats:
    """(node, point): one polynomial through a few nodes, or a quintic spline through many."""
    degree = count - 1 if count <= _MOST_GAUSSIAN_NODES else 5
    return np.asarray(make_interp_spline(nodes(count), np.eye(count), degree)(z).T)


@cache
def to_chords(count: int) -> Floats:
    """The chords' ends are moved so that, on average, each lies on the curve."""
    ends = interpolation(count, CHORD_Z)
    ends[:, 1:-1] -= np.diff(ends, 2) / 12
    return np.ascontiguousarray(ends)


def add_masses(
    values: Floats, weights: Floats, rows: Integers, edges: Floats, sums: Floats
) -> None:
    """`values` is g as (sample, path, node). `sums` has a cell beyond each end of the edges."""
    spline = to_chords(values.shape[-1])
    compiled(_SOURCE)(np.ascontiguousarray(values), weights, rows, spline, _TAYLOR, edges, sums)
