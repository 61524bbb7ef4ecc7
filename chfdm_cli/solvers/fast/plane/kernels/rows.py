"""What a step needs of one row of a plane: f and its Laplacian, and the kick.

Rows are padded to whole vectors, and have room for a ghost at each end. Only the noise is not.
"""

from typing import Any, NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import call_coefficient, muladd, rows, zeros


class Plane(NamedTuple):
    u: Rows
    size: int
    vectors: int  # to a row
    pitch: int  # from a row to the next, in vectors
    wraps: bool
    mirror: float  # see Boundary


class Noise(NamedTuple):
    sigma: tuple[int, int]
    t: float
    scale: float
    sites: Floats  # (sheet, axis, site)
    scratch: Rows  # five rows


@inlined
def moved(zero: Lanes, row: Rows, numbers: int) -> Rows:
    return rows(rows(row, zeros(1)) + numbers, zero)


@inlined
def fill_ghosts(plane: Plane, row: Rows) -> None:
    numbers = rows(row, zeros(1))
    first, last = numbers[0], numbers[plane.size - 1]
    numbers[-1] = last if plane.wraps else plane.mirror * first
    numbers[plane.size] = first if plane.wraps else plane.mirror * last


@inlined
def row_of(plane: Plane, index: int) -> tuple[Rows, float]:
    """A row of u, and 1; or the row that a ghost row copies, and the factor."""
    if 0 <= index < plane.size:
        return plane.u + index * plane.pitch, 1.0
    at_start = (index < 0) != plane.wraps
    source = plane.u + (0 if at_start else plane.size - 1) * plane.pitch
    return source, 1.0 if plane.wraps else plane.mirror


@inlined
def evaluate_f(plane: Plane, f: tuple[int, int], index: int, target: Rows) -> None:
    """For a ghost row, the ghost of f."""
    u, factor = row_of(plane, index)
    call_coefficient(f, u, u, u, 0.0, target, target, plane.vectors, 0)
    fill_ghosts(plane, target)
    for k in range(plane.vectors if factor != 1 else 0):
        target[k] = factor * target[k]


@inlined
def add_laplacian(
    zero: Lanes, plane: Plane, below: Rows, row: Rows, above: Rows, scale: float, target: Rows
) -> None:
    left, right = moved(zero, row, -1), moved(zero, row, 1)
    for k in range(plane.vectors):
        around = (below[k] + above[k]) + (left[k] + right[k])
        target[k] = muladd(muladd(row[k], -4.0, around), scale, target[k])


@kernel
def _times_noise(
    zero: Lanes,
    plane: Plane,
    noise: Noise,
    u: Rows,
    sheet: int,
    index: int,
    normals: Floats,
    target: Rows,
) -> None:
    """σ at the sites of a sheet's row, whose u is given, times its normals."""
    x, values, count = noise.scratch, noise.scratch + plane.pitch, len(normals)
    vectors, y = (count + LANES - 1) // LANES, x
    if len(noise.sites):
        y = rows(noise.sites[sheet, 1], zero)
        for k in range(vectors):
            x[k] = zero + noise.sites[sheet, 0, index]
    call_coefficient(noise.sigma, u, x, y, noise.t, values, values, vectors, 0)
    for k in range(vectors):
        at = min(k * LANES, count - LANES)  # the last vector may overlap the one before
        normal = moved(zero, rows(normals, zero), at)[0]
        moved(zero, target, at)[0] = moved(zero, values, at)[0] * noise.scale * normal


def kick(on_faces: bool) -> Any:
    @inlined
    def flux_across(
        zero: Lanes, plane: Plane, noise: Noise, normals: Floats, gap: int, target: Rows
    ) -> None:
        """Through the faces before the row `gap`. None passes a mirror."""
        face = gap % plane.size if plane.wraps else gap - int(plane.mirror)
        (below, low), (above, high) = row_of(plane, gap - 1), row_of(plane, gap)
        if 0 <= face < len(normals):
            for k in range(plane.vectors):
                target[k] = 0.5 * (low * below[k] + high * above[k])
            _times_noise(zero, plane, noise, target, np.int64(0), face, normals[face], target)
        else:
            for k in range(plane.vectors):
                target[k] = zero

    @inlined
    def flux_along(
        zero: Lanes, plane: Plane, noise: Noise, normals: Floats, index: int, target: Rows
    ) -> None:
        """Through the gaps of a row, from that before its first unknown to that after its last."""
        skipped, u = int(plane.mirror), plane.u + index * plane.pitch
        left, right = moved(zero, u, skipped - 1), moved(zero, u, skipped)
        for k in range(plane.vectors + 1):
            target[k] = 0.5 * (left[k] + right[k])
        _times_noise(
            zero,
            plane,
            noise,
            target,
            np.int64(1),
            index,
            normals[index],
            moved(zero, target, skipped),
        )
        gaps = rows(target, zeros(1))
        if skipped:
            gaps[0] = gaps[plane.size] = zeros(1)
        elif plane.wraps:
            gaps[plane.size] = gaps[0]

    @inlined
    def kick_row(
        zero: Lanes,
        plane: Plane,
        noise: Noise,
        sheets: tuple[Floats, Floats],
        index: int,
        target: Rows,
    ) -> None:
        """Call it on a strip's rows in order: each hands a flux on to the next."""
        if not on_faces:
            u = plane.u + index * plane.pitch
            _times_noise(zero, plane, noise, u, 0, index, sheets[0][index], target)
            return
        below = noise.scratch + (2 + index % 2) * plane.pitch
        above = noise.scratch + (3 - index % 2) * plane.pitch
        for gap in range(index + (index % LANES > 0), index + 2):
            flux_across(zero, plane, noise, sheets[0], gap, above if gap > index else below)
        left = noise.scratch + 4 * plane.pitch
        flux_along(zero, plane, noise, sheets[1], index, left)
        right = moved(zero, left, 1)
        for k in range(plane.vectors):
            target[k] = (above[k] - below[k]) + (right[k] - left[k])

    return kick_row
