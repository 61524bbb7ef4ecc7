"""The inner loops of curves.py, for numba. A run needs the laws of millions of curves."""

import numpy as np
from scipy.special import ndtr

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.simd.lanes import inlined, kernel
from chfdm_cli.statistics.gaussian import normal_pdf

_FAR_Z = 9.0  # g is continued in a straight line to here, where no probability is left
_TABLE_STEPS = 64  # to a unit of z, with which Φ errs by 1e-10
_TABLE_Z = np.arange(-_FAR_Z * _TABLE_STEPS, _FAR_Z * _TABLE_STEPS + 1) / _TABLE_STEPS
_PDF = normal_pdf(_TABLE_Z)
# Taylor's cubic of Φ about each of those z.
NORMAL_TABLE = np.stack(
    [ndtr(_TABLE_Z), _PDF, -_PDF * _TABLE_Z / 2, _PDF * (_TABLE_Z**2 - 1) / 6], axis=1
)


@inlined
def _normal_cdf(z: float, table: Floats) -> float:
    # The bound also keeps a z that is not a number within the table.
    row = min(np.uint64((z + _FAR_Z) * _TABLE_STEPS + 0.5), np.uint64(len(table) - 1))
    s = z + _FAR_Z - row / _TABLE_STEPS
    cdf: float = table[row, 0] + s * (table[row, 1] + s * (table[row, 2] + s * table[row, 3]))
    return cdf


@inlined
def _divide_differences(z: Floats, u: Floats, differences: Floats) -> None:
    """Row k gets the divided differences u[zᵢ … zᵢ₊ₖ] of one curve."""
    for node in range(len(z)):
        differences[0, node] = u[node]
    for order in range(1, len(differences)):
        for node in range(len(z) - order):
            rise = differences[order - 1, node + 1] - differences[order - 1, node]
            differences[order, node] = rise / (z[node + order] - z[node])


@inlined
def _first_node(interval: int, nodes: int, stencil: int) -> int:
    """Of the stencil that is centred on the interval, as far as the ends allow."""
    return min(max(interval + 1 - stencil // 2, 0), nodes - stencil)


@inlined
def _newton_form(at: float, z: Floats, differences: Floats, interval: int, stencil: int) -> float:
    first, value = _first_node(interval, len(z), stencil), 0.0
    for order in range(stencil - 1, -1, -1):
        value = value * (at - z[first + order]) + differences[order, first]
    return value


@kernel
def midpoint_gaps(
    counts: Integers, z: Floats, u: Floats, stencil: int, check: int, work: Floats, gaps: Floats
) -> None:
    """Between the polynomials of two stencils, in the middle of each interval."""
    start = 0
    for sample, count in enumerate(counts):
        own_z = z[start : start + count]
        _divide_differences(own_z, u[start : start + count], work)
        for interval in range(count - 1):
            middle = (own_z[interval] + own_z[interval + 1]) / 2
            value = _newton_form(middle, own_z, work, interval, stencil)
            checked = _newton_form(middle, own_z, work, interval, check)
            gaps[start - sample + interval] = abs(value - checked)
        start += count


@inlined
def _polyline(z: Floats, differences: Floats, stencil: int, chords: int, line: Floats) -> int:
    """Cut a curve into chords, and return how many ends they have.

    The rows of `line` get each chord's start in z and in g, and g's second difference along it.
    """
    for interval in range(len(z) - 1):
        first = _first_node(interval, len(z), stencil)
        step, start = (z[interval + 1] - z[interval]) / chords, 1 + interval * chords
        own_z, g, bends = line[0, start:], line[1, start:], line[2, start:]
        for point in range(chords + 3):  # with one more beyond each end of the interval
            own_z[point], g[point] = z[interval] + (point - 1) * step, 0.0
        for order in range(stencil - 1, -1, -1):  # Newton's form, at all the points at once
            node, difference = z[first + order], differences[order, first]
            for point in range(chords + 3):
                g[point] = g[point] * (own_z[point] - node) + difference
        for chord in range(chords):
            bends[chord] = (g[chord] - g[chord + 1] - g[chord + 2] + g[chord + 3]) / 2
            own_z[chord], g[chord] = own_z[chord + 1], g[chord + 1]
    last = 1 + (len(z) - 1) * chords
    line[0, last], line[1, last] = z[-1], differences[0, len(z) - 1]
    line[2, 0] = line[2, last] = 0.0
    for end, inner, far, far_z in ((1, 2, 0, -_FAR_Z), (last, last - 1, last + 1, _FAR_Z)):
        slope = (line[1, end] - line[1, inner]) / (line[0, end] - line[0, inner])
        line[0, far], line[1, far] = far_z, line[1, end] + slope * (far_z - line[0, end])
    return last + 2


@inlined
def _add_crossings(
    line: Floats, chord: int, levels: Floats, weight: float, table: Floats, cdf: Floats
) -> None:
    """Add weight·Φ(z) for the z at which g has each of these levels, all within one chord.

    That z is the straight chord's, corrected to first order in its bend.
    """
    z, g, width = line[0, chord], line[1, chord], line[0, chord + 1] - line[0, chord]
    inverse_rise = 1 / (line[1, chord + 1] - g)
    lag = min(max(0.5 * line[2, chord] * inverse_rise, -1.0), 1.0)  # so that it stays monotone
    for index in range(len(levels)):
        share = (levels[index] - g) * inverse_rise
        cdf[index] += weight * _normal_cdf(z + width * (share + lag * share * (1 - share)), table)


@kernel
def add_cdfs(
    counts: Integers,
    z: Floats,
    u: Floats,
    weight: float,
    stencil: int,
    chords: int,
    edges: Floats,
    table: Floats,
    differences: Floats,
    line: Floats,
    cdfs: Floats,
) -> None:
    """Add `weight` times P(g(Z) ≤ edge) to each (sample, edge).

    Each place z where g rises through an edge adds Φ(z), and each where it falls takes Φ(z)
    away. If g ends below the edge, 1 is added.
    """
    start = 0
    for sample, count in enumerate(counts):
        _divide_differences(z[start : start + count], u[start : start + count], differences)
        points = _polyline(z[start : start + count], differences, stencil, chords, line)
        cdf, edge = cdfs[sample], 0  # `edge` is the first one that is not below g
        while edge < len(edges) and edges[edge] < line[1, 0]:
            edge += 1
        for chord in range(points - 1):
            before, end = edge, line[1, chord + 1]
            while edge < len(edges) and edges[edge] < end:
                edge += 1
            while edge > 0 and edges[edge - 1] >= end:
                edge -= 1
            low, high = min(before, edge), max(before, edge)
            signed = weight if edge > before else -weight
            _add_crossings(line, chord, edges[low:high], signed, table, cdf[low:high])
        for above in range(edge, len(edges)):
            cdf[above] += weight
        start += count
