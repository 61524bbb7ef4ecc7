"""The mean of a function of u and x over the cell about each of a grid's points.

Where the function is smooth, its value at the point is that mean, to second order. In a cell that
a jump cuts, that value would move the jump to the cell's edge, and nested grids would all move it
to the same place. So such a cell is sampled on a lattice of points. Each lattice has a shift of
its own, so that their errors cancel along a jump and over the samples.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.jumps import level_sets
from chfdm_cli.expressions.tree import Node
from chfdm_cli.problem.grid import COORDINATES, Grid

FEWEST_POINTS, MOST_POINTS = 5, 2**14  # of a lattice
_POINTS_AT_ONCE = 2**19  # in all the lattices of one function, unless they have the fewest
# Multiples of irrational numbers, modulo 1, are spread evenly. There is one for each axis.
_LATTICE_STEP = (math.sqrt(5) - 1) / 2
_CELL_STEPS, _SAMPLE_STEPS = (math.sqrt(2), math.sqrt(3)), (math.sqrt(7), math.sqrt(11))


@dataclass(frozen=True)
class SampledCells:
    at_points: Floats  # (sample, nodes…)
    cut: NDArray[np.bool_]  # likewise
    within: Floats  # (cut cell, lattice point)

    def means(self) -> Floats:
        means = self.at_points.copy()
        means[self.cut] = self.within.mean(axis=1)
        return means


def sample_cells(
    function: Node, grid: Grid, u: Floats, samples: NDArray[np.number], most_points: int
) -> SampledCells:
    """`u` is at the nodes, with a row for each of the `samples`, and linear between them."""
    mesh = grid.mesh(*[grid.nodes] * grid.dimension)
    with np.errstate(all="ignore"):
        cut = _cut_cells(function, grid, u, mesh)
    rows, *cells = np.nonzero(cut)
    if not len(rows):
        return SampledCells(function(u, **mesh), cut, np.empty((0, 1)))
    count = int(np.clip(_POINTS_AT_ONCE // len(rows), FEWEST_POINTS, most_points))
    lattice = np.arange(count) / count, np.arange(count) * _LATTICE_STEP
    numbers, points = np.ravel_multi_index(cells, grid.node_shape), []
    for axis, along in enumerate(cells):
        shifts = numbers * _CELL_STEPS[axis] + samples[rows] * _SAMPLE_STEPS[axis]
        low, high = (edge[along, None] for edge in cell_edges(grid))
        points.append(low + (high - low) * ((lattice[axis] + shifts[:, None] + 0.5) % 1))
    inside = _interpolated(grid, u, rows, points)
    within = function(inside, **dict(zip(COORDINATES, points, strict=False)))
    return SampledCells(function(u, **mesh), cut, within)


def cell_edges(grid: Grid) -> tuple[Floats, Floats]:
    """Of the cell about each own point along an axis. One on a wall is half as wide."""
    nodes, half = grid.nodes, grid.h / 2
    return np.maximum(nodes - half, 0), np.minimum(nodes + half, grid.domain.length)


def _cut_cells(function: Node, grid: Grid, u: Floats, mesh: dict[str, Floats]) -> NDArray[np.bool_]:
    """Those in which a level set is nearer to zero than it moves from one point to the next.

    Unlike a change of sign, this also finds a speck that lies between the points.
    """
    cut = np.zeros(u.shape, dtype=bool)
    for level_set in level_sets(function):
        values, change = level_set(u, **mesh), np.zeros(u.shape)
        for axis in grid.array_axes:
            steps = np.abs(np.diff(np.moveaxis(values, axis, 0), axis=0))
            steps = np.concatenate([steps[:1], steps, steps[-1:]])
            np.moveaxis(change, axis, 0)[...] += np.maximum(steps[:-1], steps[1:])
        cut |= np.abs(values) < change
    return cut


def _interpolated(grid: Grid, u: Floats, rows: NDArray[np.intp], points: list[Floats]) -> Floats:
    sides = [
        ((around.lower, 1 - around.weight), (around.upper, around.weight))
        for around in map(grid.in_space, points)
    ]
    total = np.zeros(points[0].shape)
    for corner in product(*sides):
        indices, weights = zip(*corner, strict=True)
        total += math.prod(weights) * u[rows[:, None], *indices]
    return total
