"""The inner loops of estimators/conditional/curves.py: interpolating g(Z), and finding its law.

Z is a standard normal, and Φ its distribution function. A run needs P(g(Z) ≤ y) at hundreds of y
for each of millions of curves. The curves lie end to end: sample s has `counts[s]` nodes, at the
increasing `z`, with the values `u`. Between two nodes, g is the polynomial through the `stencil`
nearest ones, in Newton's form.

`differences` (order, node) and `polyline` (3, point) are scratch space for one curve.
"""

import numpy as np
from scipy.special import ndtr

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, inlined, kernel
from chfdm_cli.simd.signatures import Floats1D, Floats2D, Floats3D, Integers1D
from chfdm_cli.statistics.gaussian import normal_pdf

_FAR_Z = 9.0  # g is continued in a straight line to here, beyond which lies a mass of 1e-19
_TABLE_STEPS = 64  # to a unit of z, with which Φ errs by 1e-10
_TABLE_Z = np.arange(-_FAR_Z * _TABLE_STEPS, _FAR_Z * _TABLE_STEPS + 1) / _TABLE_STEPS
_PDF = normal_pdf(_TABLE_Z)
# The coefficients of Taylor's cubic of Φ about each of those z, as (z, power).
NORMAL_TABLE = np.stack(
    [ndtr(_TABLE_Z), _PDF, -_PDF * _TABLE_Z / 2, _PDF * (_TABLE_Z**2 - 1) / 6], axis=1
)
# The rows of `polyline`: z and g at each point, and g's second difference on the chord after it.
_Z, _G, _CURVATURE = 0, 1, 2


@inlined
def _normal_cdf(z: float, table: Floats) -> float:
    """Φ(z), from the nearest row. The bound also keeps a z that is NaN within the table."""
    row = min(np.uint64((z + _FAR_Z) * _TABLE_STEPS + 0.5), np.uint64(len(table) - 1))
    s = z + _FAR_Z - row / _TABLE_STEPS
    cdf: float = table[row, 0] + s * (table[row, 1] + s * (table[row, 2] + s * table[row, 3]))
    return cdf


@inlined
def _divide_differences(z: Floats, u: Floats, differences: Floats) -> None:
    """differences[k, i] gets the divided difference u[zᵢ … zᵢ₊ₖ] of one curve."""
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


@kernel
def interpolate(
    zero: Lanes,
    counts: Integers1D,
    z: Floats1D,
    u: Floats1D,
    stencils: Integers1D,
    fractions: Floats1D,
    differences: Floats2D,
    values: Floats3D,
) -> None:
    """`values` (stencil, interval, fraction) gets g at these fractions of each interval."""
    start = 0  # the sample's first node
    for sample, count in enumerate(counts):
        nodes, first_interval = z[start : start + count], start - sample
        _divide_differences(nodes, u[start : start + count], differences)
        for index, stencil in enumerate(stencils):
            for point, fraction in enumerate(fractions):
                for interval in range(count - 1):
                    at = nodes[interval] + (nodes[interval + 1] - nodes[interval]) * fraction
                    first, g = _first_node(interval, count, stencil), 0.0
                    for order in range(stencil - 1, -1, -1):  # Horner's rule
                        g = g * (at - nodes[first + order]) + differences[order, first]
                    values[index, first_interval + interval, point] = g
        start += count


@inlined
def _fill_polyline(
    z: Floats, differences: Floats, stencil: int, chords: int, polyline: Floats
) -> int:
    """Cut each interval of one curve into equal chords, and return the number of points.

    Point 0 is at −_FAR_Z, point 1 is the first node, and the last point is at +_FAR_Z.
    """
    for interval in range(len(z) - 1):
        first = _first_node(interval, len(z), stencil)
        step, start = (z[interval + 1] - z[interval]) / chords, 1 + interval * chords
        at, g, curvature = polyline[_Z, start:], polyline[_G, start:], polyline[_CURVATURE, start:]
        # The second differences need one more point beyond each end of the interval.
        for point in range(chords + 3):
            at[point], g[point] = z[interval] + (point - 1) * step, 0.0
        # Horner's rule, with the points innermost so that it is vectorised.
        for order in range(stencil - 1, -1, -1):
            node, difference = z[first + order], differences[order, first]
            for point in range(chords + 3):
                g[point] = g[point] * (at[point] - node) + difference
        for chord in range(chords):
            # The mean of the second differences at the chord's two ends.
            curvature[chord] = (g[chord] - g[chord + 1] - g[chord + 2] + g[chord + 3]) / 2
            at[chord], g[chord] = at[chord + 1], g[chord + 1]  # drop the point before the interval
    last = 1 + (len(z) - 1) * chords
    polyline[_Z, last], polyline[_G, last] = z[-1], differences[0, len(z) - 1]
    _continue_straight(polyline, 1, -1)
    _continue_straight(polyline, last, 1)
    polyline[_CURVATURE, 0] = polyline[_CURVATURE, last] = 0.0
    return last + 2


@inlined
def _continue_straight(polyline: Floats, end: int, outwards: int) -> None:
    """Add the point at ±_FAR_Z beyond the point `end`. `outwards` is that sign."""
    at, g, far_z = polyline[_Z], polyline[_G], outwards * _FAR_Z
    slope = (g[end] - g[end - outwards]) / (at[end] - at[end - outwards])
    at[end + outwards], g[end + outwards] = far_z, g[end] + slope * (far_z - at[end])


@inlined
def _add_crossings(
    polyline: Floats, chord: int, levels: Floats, weight: float, table: Floats, cdf: Floats
) -> None:
    """Add weight·Φ(z) for the z at which g has each of these levels, all within one chord.

    At the fraction s of the chord, g has made the share s − b·s(1 − s) of its rise, where
    b = curvature/(2·rise). To first order in b, the inverse is s = share + b·share(1 − share).
    """
    z, g = polyline[_Z, chord], polyline[_G, chord]
    width, inverse_rise = polyline[_Z, chord + 1] - z, 1 / (polyline[_G, chord + 1] - g)
    b = 0.5 * polyline[_CURVATURE, chord] * inverse_rise
    b = min(max(b, -1.0), 1.0)  # so that the inverse stays monotone
    for index in range(len(levels)):
        share = (levels[index] - g) * inverse_rise
        cdf[index] += weight * _normal_cdf(z + width * (share + b * share * (1 - share)), table)


@kernel
def add_cdfs(
    zero: Lanes,
    counts: Integers1D,
    z: Floats1D,
    u: Floats1D,
    weight: float,
    stencil: int,
    chords: int,
    edges: Floats1D,
    table: Floats2D,
    differences: Floats2D,
    polyline: Floats2D,
    cdfs: Floats2D,
) -> None:
    """Add weight·P(g(Z) ≤ edge) to `cdfs` (sample, edge). The `edges` increase.

    Each place z where g rises through an edge adds Φ(z), and each where it falls takes Φ(z)
    away. If g ends below the edge, 1 is added.
    """
    start = 0  # the sample's first node
    for sample, count in enumerate(counts):
        nodes = z[start : start + count]
        _divide_differences(nodes, u[start : start + count], differences)
        points = _fill_polyline(nodes, differences, stencil, chords, polyline)
        # Walk along the curve. `edge` is always the first one that is not below g.
        cdf, edge = cdfs[sample], 0
        while edge < len(edges) and edges[edge] < polyline[_G, 0]:
            edge += 1
        for chord in range(points - 1):
            edge_before, g_at_end = edge, polyline[_G, chord + 1]
            while edge < len(edges) and edges[edge] < g_at_end:
                edge += 1
            while edge > 0 and edges[edge - 1] >= g_at_end:
                edge -= 1
            low, high = min(edge_before, edge), max(edge_before, edge)
            signed_weight = weight if edge > edge_before else -weight
            _add_crossings(polyline, chord, edges[low:high], signed_weight, table, cdf[low:high])
        for above in range(edge, len(edges)):
            cdf[above] += weight
        start += count
