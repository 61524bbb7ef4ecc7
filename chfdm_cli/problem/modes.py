"""Orthonormal transforms between a grid's unknowns and the amplitudes of its modes."""

from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.boundaries.boundary import Boundary
from chfdm_cli.problem.grid import Grid

_LARGEST_DENSE = 128  # up to here, a product with a matrix beats a fast transform on a line


def to_modes(grid: Grid, values: Floats) -> Floats:
    if _is_dense(grid):
        return values @ _matrices(grid.boundary, grid.n)[0]
    for axis in grid.axes:
        values = grid.boundary.to_modes(values, axis)
    return values


def from_modes(grid: Grid, amplitudes: Floats) -> Floats:
    if _is_dense(grid):
        return amplitudes @ _matrices(grid.boundary, grid.n)[1]
    for axis in grid.axes:
        amplitudes = grid.boundary.from_modes(amplitudes, axis)
    return amplitudes


def columns_from_modes(grid: Grid, amplitudes: Floats, sizes: Floats) -> Floats:
    """On a line, for (…, mode, sample), with each mode times its size."""
    if _is_dense(grid):
        return (_matrices(grid.boundary, grid.n)[0] * sizes) @ amplitudes
    return np.ascontiguousarray(grid.boundary.from_modes(amplitudes * sizes[:, None], -2))


def filtered(grid: Grid, multiplier: Floats, values: Floats) -> Floats:
    return from_modes(grid, multiplier * to_modes(grid, values))


def _is_dense(grid: Grid) -> bool:
    return grid.dimension == 1 and grid.n <= _LARGEST_DENSE


@lru_cache(maxsize=32)
def _matrices(boundary: Boundary, n: int) -> tuple[Floats, Floats]:
    forward = boundary.to_modes(np.eye(boundary.unknowns(n)), -1)
    return np.ascontiguousarray(forward), np.ascontiguousarray(forward.T)
