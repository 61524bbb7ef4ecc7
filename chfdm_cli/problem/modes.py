"""Orthonormal transforms between a grid's unknowns and the amplitudes of its modes."""

from functools import reduce

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid


def to_modes(grid: Grid, values: Floats) -> Floats:
    return reduce(grid.boundary.to_modes, grid.axes, values)


def from_modes(grid: Grid, amplitudes: Floats) -> Floats:
    return reduce(grid.boundary.from_modes, grid.axes, amplitudes)
