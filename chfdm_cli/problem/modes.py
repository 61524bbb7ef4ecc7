"""Orthonormal transforms between a grid's unknowns and the amplitudes of its modes, by SciPy."""

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid


def to_modes(grid: Grid, values: Floats) -> Floats:
    for index, axis in grid.indexed_axes:
        values = axis.boundary.to_modes(values, index)
    return values


def from_modes(grid: Grid, amplitudes: Floats) -> Floats:
    for index, axis in grid.indexed_axes:
        amplitudes = axis.boundary.from_modes(amplitudes, index)
    return amplitudes
