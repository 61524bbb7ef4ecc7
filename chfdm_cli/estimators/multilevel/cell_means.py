"""A quadrature that keeps jumps in their place: the mean of a function of u and x over each cell.

Each node of a grid has a cell about it. Where the function is smooth, its value at the node is that
mean, to second order. In a cell that a jump cuts, that value would move the jump to the cell's
edge, and the nested grids of multilevel Monte Carlo would all move it to the same place.

So a cut cell is sampled by a shifted lattice rule. As fractions of the cell, its K points are

    (k/K, kφ, …) + shift, modulo 1,      k = 0 … K − 1,

where φ is the golden ratio. The shift differs from cell to cell and from sample to sample, so that
the errors cancel along a jump and over the samples.
"""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.jumps import level_sets
from chfdm_cli.expressions.tree import Node
from chfdm_cli.problem.axis import Axis
from chfdm_cli.problem.grid import COORDINATES, Grid

FEWEST_POINTS, MOST_POINTS = 5, 2**14  # K
_POINTS_AT_ONCE = 2**19  # in all the cut cells together, unless they have the fewest
# Multiples of irrational numbers, modulo 1, are spread evenly, and need no random generator.
_LATTICE_STEPS = ((math.sqrt(5) - 1) / 2, math.sqrt(19))  # from point to point, along y and z
_CELL_STEPS = (math.sqrt(2), math.sqrt(3), math.sqrt(13))  # of the shift, along x, y and z
_SAMPLE_STEPS = (math.sqrt(7), math.sqrt(11), math.sqrt(17))  # likewise


@dataclass(frozen=True)
class SampledCells:
    at_nodes: Floats  # the function's values, as (sample, nodes…)
    is_cut: NDArray[np.bool_]  # (sample, nodes…)
    on_lattices: Floats  # its values, as (cut cell, lattice point)

    def means(self) -> Floats:
        means = self.at_nodes.copy()
        means[self.is_cut] = self.on_lattices.mean(axis=1)
        return means


def sample_cells(
    function: Node, grid: Grid, u: Floats, samples: NDArray[np.number], most_points: int
) -> SampledCells:
    """`u` is (sample, nodes…), and linear between the nodes. `samples` numbers its rows."""
    mesh = grid.mesh(*(axis.nodes for axis in grid.axes))
    with np.errstate(all="ignore"):
        is_cut = _cut_cells(function, grid, u, mesh)
    rows, *cell_indices = np.nonzero(is_cut)
    if not len(rows):
        return SampledCells(function(u, **mesh), is_cut, np.empty((0, 1)))
    count = int(np.clip(_POINTS_AT_ONCE // len(rows), FEWEST_POINTS, most_points))
    lattice = [np.arange(count) / count] + [np.arange(count) * step for step in _LATTICE_STEPS]
    cell_numbers = np.ravel_multi_index(cell_indices, grid.node_shape)
    points = []  # each coordinate, as (cut cell, lattice point)
    for k, axis in enumerate(grid.axes):
        shifts = cell_numbers * _CELL_STEPS[k] + samples[rows] * _SAMPLE_STEPS[k]
        low, high = (ends[cell_indices[k], None] for ends in _cell_ends(axis))
        points.append(low + (high - low) * ((lattice[k] + shifts[:, None] + 0.5) % 1))
    coordinates = dict(zip(COORDINATES, points, strict=False))
    on_lattices = function(_interpolated(grid, u, rows, points), **coordinates)
    return SampledCells(function(u, **mesh), is_cut, on_lattices)


def cell_volumes(grid: Grid) -> Floats:
    """Of the cell about each node: the weights of the quadrature."""
    widths = [high - low for low, high in map(_cell_ends, grid.axes)]
    return np.asarray(reduce(np.multiply.outer, widths))


def _cell_ends(axis: Axis) -> tuple[Floats, Floats]:
    """The cell of a node on a wall is half as wide."""
    nodes, half = axis.nodes, axis.h / 2
    return np.maximum(nodes - half, 0), np.minimum(nodes + half, axis.length)


def _cut_cells(function: Node, grid: Grid, u: Floats, mesh: dict[str, Floats]) -> NDArray[np.bool_]:
    """The function jumps where one of its `level_sets` is zero, as a − b is for a < b.

    A cell counts as cut if one of them is nearer to zero than it moves from one node to the next.
    Unlike a change of sign, this also finds a speck that lies between the nodes.
    """
    is_cut = np.zeros(u.shape, dtype=bool)
    for level_set in level_sets(function):
        values, change = level_set(u, **mesh), np.zeros(u.shape)
        for axis in grid.array_axes:
            steps = np.abs(np.diff(np.moveaxis(values, axis, 0), axis=0))
            steps = np.concatenate([steps[:1], steps, steps[-1:]])  # an end has one neighbour
            np.moveaxis(change, axis, 0)[...] += np.maximum(steps[:-1], steps[1:])
        is_cut |= np.abs(values) < change
    return is_cut


def _interpolated(grid: Grid, u: Floats, rows: NDArray[np.intp], points: list[Floats]) -> Floats:
    """Multilinear interpolation of those rows of u, each at its own points."""
    neighbours = []  # along each axis, the nodes on either side and their weights
    for axis, coordinate in zip(grid.axes, points, strict=True):
        around = axis.locate(coordinate)
        neighbours.append([(around.lower, 1 - around.weight), (around.upper, around.weight)])
    total = np.zeros(points[0].shape)
    for corner in product(*neighbours):
        indices, weights = zip(*corner, strict=True)
        total += math.prod(weights) * u[rows[:, None], *indices]
    return total
