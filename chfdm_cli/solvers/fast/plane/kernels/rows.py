"""What a step needs of one row of a plane: f and its Laplacian, and the kick.

The formulas are those of a line (../../line/kernels/kicks.py), but here a vector holds sixteen
neighbours in y. Rows are padded to whole vectors, and have room for a ghost at each end. Only the
rows of normals are not.
"""

from typing import Any, NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import call_coefficient, muladd, rows, zeros
from chfdm_cli.simd.signatures import Addresses
from chfdm_cli.solvers.fast.plane.kernels.arguments import Side

_ACROSS, _ALONG = 0, 1  # the sheets of a noise on faces: between rows, and within a row
_X, _Y = 0, 1


class Plane(NamedTuple):
    """One sample."""

    u: Rows
    x: Side  # across the rows
    y: Side  # along a row
    vectors: int  # to a row
    pitch: int  # from a row to the next, in vectors


class Strip(NamedTuple):
    first_row: int
    stop_row: int
    is_inside: Rows  # 1 at a row's unknowns, and 0 in its padding


class Noise(NamedTuple):
    """Of one sample in one step. `arguments.py` explains its scratch rows."""

    sigma_addresses: Addresses
    t: float
    scales: tuple[float, float]  # for each sheet
    sites: Floats  # (sheet, axis, site)
    x_row: Rows
    sigma_row: Rows
    fluxes_across: Rows
    fluxes_along: Rows


@inlined
def shifted(zero: Lanes, row: Rows, numbers: int) -> Rows:
    """The same row, starting so many numbers later."""
    return rows(rows(row, zeros(1)) + numbers, zero)


@inlined
def fill_ghosts(plane: Plane, row: Rows) -> None:
    numbers, y = rows(row, zeros(1)), plane.y
    first, last = numbers[0], numbers[y.size - 1]
    numbers[-1] = last if y.wraps else y.mirror * first
    numbers[y.size] = first if y.wraps else y.mirror * last


@inlined
def _row_or_ghost(plane: Plane, index: int) -> tuple[Rows, float]:
    """A row of u, and 1; or the row of which a ghost row is a multiple, and that multiple."""
    if 0 <= index < plane.x.size:
        return plane.u + index * plane.pitch, 1.0
    first, last = plane.u, plane.u + (plane.x.size - 1) * plane.pitch
    if plane.x.wraps:
        return (last if index < 0 else first), 1.0
    return (first if index < 0 else last), plane.x.mirror


@inlined
def evaluate_f(plane: Plane, f: Addresses, index: int, target: Rows) -> None:
    """On one row, with its ghosts. For a ghost row, it gives the ghost of f."""
    u, multiple = _row_or_ghost(plane, index)
    call_coefficient(f, u, u, u, 0.0, target, target, plane.vectors, 0)
    fill_ghosts(plane, target)
    if multiple != 1:
        for k in range(plane.vectors):
            target[k] = multiple * target[k]


@inlined
def add_laplacian(
    zero: Lanes,
    plane: Plane,
    below: Rows,
    row: Rows,
    above: Rows,
    scale: float,
    x_weight: float,
    target: Rows,
) -> None:
    """Add `scale` times the five-point stencil on `row`."""
    left, right = shifted(zero, row, -1), shifted(zero, row, 1)
    centre_weight = -2 * (x_weight + 1)
    for k in range(plane.vectors):
        around = muladd(below[k] + above[k], x_weight, left[k] + right[k])
        target[k] = muladd(muladd(row[k], centre_weight, around), scale, target[k])


@kernel
def _noise_on_row(
    zero: Lanes, noise: Noise, u: Rows, sheet: int, index: int, normals: Floats, target: Rows
) -> None:
    """scale·σ·normals on one row of a sheet. `u` is given at its sites, and may be `target`."""
    count, scale = len(normals), noise.scales[sheet]
    vectors = (count + LANES - 1) // LANES
    x, y, sigma = noise.x_row, noise.x_row, noise.sigma_row
    if len(noise.sites):  # or else σ reads neither x nor y
        y = rows(noise.sites[sheet, _Y], zero)
        for k in range(vectors):
            x[k] = zero + noise.sites[sheet, _X, index]
    call_coefficient(noise.sigma_addresses, u, x, y, noise.t, sigma, sigma, vectors, 0)
    if count < LANES:  # a whole vector would read past the normals
        for at in range(count):
            normal = rows(normals, zeros(1))[at]
            rows(target, zeros(1))[at] = rows(sigma, zeros(1))[at] * scale * normal
        return
    for k in range(vectors):
        at = min(k * LANES, count - LANES)  # the last vector may overlap the one before
        normal = shifted(zero, rows(normals, zero), at)[0]
        shifted(zero, target, at)[0] = shifted(zero, sigma, at)[0] * scale * normal


@inlined
def _flux_across(
    zero: Lanes, plane: Plane, noise: Noise, normals: Floats, gap: int, target: Rows
) -> None:
    """Through the gap before the row `gap`. None passes a closed end, which is not a face."""
    closed = int(plane.x.mirror)
    face = gap % plane.x.size if plane.x.wraps else gap - closed
    if 0 <= face < len(normals):
        below, below_multiple = _row_or_ghost(plane, gap - 1)
        above, above_multiple = _row_or_ghost(plane, gap)
        for k in range(plane.vectors):
            target[k] = 0.5 * (below_multiple * below[k] + above_multiple * above[k])
        _noise_on_row(zero, noise, target, np.int64(_ACROSS), face, normals[face], target)
    else:
        for k in range(plane.vectors):
            target[k] = zero


@inlined
def _flux_along(
    zero: Lanes, plane: Plane, noise: Noise, normals: Floats, index: int, target: Rows
) -> None:
    """Through the gaps of a row, from that before its first unknown to that after its last."""
    closed, u = int(plane.y.mirror), plane.u + index * plane.pitch
    left, right = shifted(zero, u, closed - 1), shifted(zero, u, closed)
    for k in range(plane.vectors + 1):
        target[k] = 0.5 * (left[k] + right[k])
    first_face = shifted(zero, target, closed)
    _noise_on_row(zero, noise, target, np.int64(_ALONG), index, normals[index], first_face)
    gaps = rows(target, zeros(1))
    if closed:
        gaps[0] = gaps[plane.y.size] = zeros(1)
    elif plane.y.wraps:
        gaps[plane.y.size] = gaps[0]


def row_kick(on_faces: bool) -> Any:
    """The kernel that writes the kick of the row `index`. `sheets` are the normals, as (x, y)."""

    @inlined
    def at_unknowns(
        zero: Lanes,
        plane: Plane,
        noise: Noise,
        sheets: tuple[Floats, Floats],
        index: int,
        target: Rows,
    ) -> None:
        u = plane.u + index * plane.pitch
        _noise_on_row(zero, noise, u, 0, index, sheets[0][index], target)

    @inlined
    def through_faces(
        zero: Lanes,
        plane: Plane,
        noise: Noise,
        sheets: tuple[Floats, Floats],
        index: int,
        target: Rows,
    ) -> None:
        """Call it on a strip's rows in order: the flux above one row is that below the next."""
        below = noise.fluxes_across + index % 2 * plane.pitch
        above = noise.fluxes_across + (index + 1) % 2 * plane.pitch
        starts_strip = index % LANES == 0
        for gap in range(index if starts_strip else index + 1, index + 2):
            _flux_across(zero, plane, noise, sheets[_ACROSS], gap, above if gap > index else below)
        left = noise.fluxes_along
        _flux_along(zero, plane, noise, sheets[_ALONG], index, left)
        right = shifted(zero, left, 1)
        for k in range(plane.vectors):
            target[k] = (above[k] - below[k]) + (right[k] - left[k])

    return through_faces if on_faces else at_unknowns
