"""u as a series Σ aⱼeⱼ(x) in the equation's own modes, which are orthonormal in L².

A grid holds the first amplitudes aⱼ. Their sum has none of a linear interpolant's ragged error.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, trailing
from chfdm_cli.errors import InputError
from chfdm_cli.estimators.multilevel.cell_means import MOST_POINTS, sample_cells
from chfdm_cli.exact.variances import MOST_CELLS
from chfdm_cli.expressions.tree import Node
from chfdm_cli.problem.grid import Domain, Grid
from chfdm_cli.problem.modes import from_modes, to_modes
from chfdm_cli.problem.problem import Problem
from chfdm_cli.solvers.transforms.compiled import Transforms

# By dimension, the cells of a grid that checks the one which stands for the continuum.
_CHECK = {1: 3**8 * 5, 2: 3**4 * 7}
_COMPILED = 2**13  # the tables of a longer transform take more time to make than it saves


@dataclass(frozen=True)
class SeriesGrid(Grid):
    """Its value at a point is the sum of its modes there."""

    def node_weights(self, *place: float) -> Floats:
        return _node_weights(self, tuple(map(float, place)))

    def interpolate(self, values: Floats, *place: Any) -> Floats:
        terms = np.ascontiguousarray(self.unknowns(values)) * self.node_weights(*place)
        return np.asarray(terms.sum(axis=self.array_axes))


def continuum(domain: Domain, check: bool = False) -> Grid:
    return Grid(domain.axes((_CHECK if check else MOST_CELLS)[domain.dimension]), 1, 1.0)


def held(grid: Grid, amplitudes: Floats) -> Floats:
    """Those of the amplitudes that the grid can hold."""
    return trailing(amplitudes, *[slice(grid.boundary.noisy_modes(grid.n))] * grid.dimension)


def amplitudes_of(grid: Grid, unknowns: Floats) -> Floats:
    modes = to_modes(grid, unknowns) if grid.n > _COMPILED else Transforms(grid).to_modes(unknowns)
    return held(grid, modes) * math.sqrt(grid.cell_volume)


def padded(grid: Grid, amplitudes: Floats) -> Floats:
    """Any number of amplitudes, cut or filled with zeros to the shape of the grid's modes."""
    kept = held(grid, amplitudes)
    whole = np.zeros((*kept.shape[: -grid.dimension], *grid.shape))
    trailing(whole, *map(slice, kept.shape[-grid.dimension :]))[...] = kept
    return whole


def values_on(grid: Grid, amplitudes: Floats) -> Floats:
    """The sum of the modes that the grid holds, at its unknowns."""
    return synthesised(grid, padded(grid, amplitudes) / math.sqrt(grid.cell_volume))


def synthesised(grid: Grid, modes: Floats) -> Floats:
    return from_modes(grid, modes) if grid.n > _COMPILED else Transforms(grid).from_modes(modes)


def modes_at(grid: Grid, place: tuple[float, ...]) -> Floats:
    """eⱼ(place), for each mode that the grid holds."""
    along = [grid.boundary.mode_values(x / grid.h, grid.n) / math.sqrt(grid.h) for x in place]
    return np.asarray(reduce(np.multiply.outer, along))


@lru_cache(maxsize=4)
def initial_amplitudes(problem: Problem, check: bool = False) -> Floats:
    """Those of u₀. Its values at a level's nodes would move a jump from level to level."""
    fine = continuum(problem.domain, check)
    u0 = problem.u0.tree.substituted(variable=Node("x"))
    cells = sample_cells(u0, fine, np.zeros((1, *fine.node_shape)), np.zeros(1), MOST_POINTS)
    if not np.isfinite(means := fine.unknowns(cells.means()[0])).all():
        raise InputError(f"u0: {problem.u0} is not finite everywhere. Use one that is.")
    return amplitudes_of(fine, means)


@lru_cache(maxsize=128)
def _node_weights(grid: Grid, place: tuple[float, ...]) -> Floats:
    return values_on(grid, modes_at(grid, place)) * grid.cell_volume
