"""u as a series Σ aⱼeⱼ(x), which is how the levels of multilevel Monte Carlo compare their grids.

The *modes* eⱼ are the Laplacian's eigenfunctions, orthonormal in L², and the aⱼ their *amplitudes*.
Every grid holds the first few of the same amplitudes, so a field passes between grids by truncating
or padding them. Their sum also converges smoothly at any point, as Richardson extrapolation needs.
A linear interpolant's error would depend on where the point lies between each grid's nodes.

Amplitudes are (…, modes along each axis). A grid's discrete transform is orthonormal over its
unknowns, so its coefficients are aⱼ/√(cell volume).
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, trailing
from chfdm_cli.errors import InputError
from chfdm_cli.estimators.by_dimension import CellsPerAxis
from chfdm_cli.estimators.multilevel.cell_means import MOST_POINTS, sample_cells
from chfdm_cli.expressions.tree import Node
from chfdm_cli.problem.grid import Domain, Grid
from chfdm_cli.problem.modes import from_modes, to_modes
from chfdm_cli.problem.problem import Problem
from chfdm_cli.solvers.transforms.compiled import Transforms

_CONTINUUM_CELLS = CellsPerAxis(line=2**16, plane=2**10)
_CHECK_CELLS = CellsPerAxis(line=3**8 * 5, plane=3**4 * 7)  # about half as many, and odd
_LONGEST_COMPILED = 2**13  # the tables of a longer transform take more time to make than it saves


@dataclass(frozen=True)
class SeriesGrid(Grid):
    """A grid whose value at a point is the sum of its modes there."""

    def node_weights(self, *place: float) -> Floats:
        return _node_weights(self, tuple(map(float, place)))

    def interpolate(self, values: Floats, *place: Any) -> Floats:
        terms = np.ascontiguousarray(self.unknowns(values)) * self.node_weights(*place)
        return np.asarray(terms.sum(axis=self.array_axes))


def continuum(domain: Domain, check: bool = False) -> Grid:
    """A grid so fine that it stands for h → 0. With `check`, another that is not nested in it."""
    cells = _CHECK_CELLS if check else _CONTINUUM_CELLS
    return Grid(domain.axes(cells.at(domain.dimension)), m=1, T=1.0)


def truncated(grid: Grid, amplitudes: Floats) -> Floats:
    """A view of those amplitudes that the grid holds.

    A grid's highest discrete mode may be an alias, and none of the equation's. It is left out.
    """
    return trailing(amplitudes, *(slice(axis.noisy_modes) for axis in grid.axes))


def padded(grid: Grid, amplitudes: Floats) -> Floats:
    """Any number of amplitudes, cut or filled with zeros to the shape of the grid's transform."""
    given = truncated(grid, amplitudes)
    leading_shape, mode_counts = given.shape[: -grid.dimension], given.shape[-grid.dimension :]
    whole = np.zeros(leading_shape + grid.shape)
    trailing(whole, *map(slice, mode_counts))[...] = given
    return whole


def amplitudes_of(grid: Grid, unknowns: Floats) -> Floats:
    """From u at the grid's unknowns."""
    if max(grid.cell_shape) > _LONGEST_COMPILED:
        coefficients = to_modes(grid, unknowns)
    else:
        coefficients = Transforms(grid).to_modes(unknowns)
    return truncated(grid, coefficients) * math.sqrt(grid.cell_volume)


def values_on(grid: Grid, amplitudes: Floats) -> Floats:
    """The sum of the modes that the grid holds, at its unknowns."""
    return inverse_transform(grid, padded(grid, amplitudes) / math.sqrt(grid.cell_volume))


def inverse_transform(grid: Grid, coefficients: Floats) -> Floats:
    if max(grid.cell_shape) > _LONGEST_COMPILED:
        return from_modes(grid, coefficients)
    return Transforms(grid).from_modes(coefficients)


def modes_at(grid: Grid, place: tuple[float, ...]) -> Floats:
    """eⱼ(place), for each mode that the grid holds."""
    along_axes = [
        axis.boundary.mode_values(x / axis.h, axis.n) / math.sqrt(axis.h)
        for axis, x in zip(grid.axes, place, strict=True)
    ]
    return np.asarray(reduce(np.multiply.outer, along_axes))


def value_at(grid: Grid, amplitudes: Floats, place: tuple[float, ...]) -> Floats:
    """Σ aⱼeⱼ(place), for no more amplitudes than the grid holds."""
    leading_shape = amplitudes.shape[: -grid.dimension]
    modes = modes_at(grid, place)[*map(slice, amplitudes.shape[-grid.dimension :])]
    # Contiguous rows, so that the bits of one sum do not depend on the others.
    terms = np.ascontiguousarray(amplitudes * modes).reshape(*leading_shape, -1)
    return np.asarray(terms.sum(axis=-1))


@lru_cache(maxsize=4)
def initial_amplitudes(problem: Problem, check: bool = False) -> Floats:
    """Those of u₀. Its values at a level's nodes would move a jump from level to level."""
    fine = continuum(problem.domain, check)
    u0 = problem.u0.tree.substituted(variable=Node("x"))  # a function of x, so u plays no part
    no_u, one_sample = np.zeros((1, *fine.node_shape)), np.zeros(1)
    means = fine.unknowns(sample_cells(u0, fine, no_u, one_sample, MOST_POINTS).means()[0])
    if not np.isfinite(means).all():
        raise InputError(f"u0: {problem.u0} is not finite everywhere. Use one that is.")
    return amplitudes_of(fine, means)


@lru_cache(maxsize=128)
def _node_weights(grid: Grid, place: tuple[float, ...]) -> Floats:
    """The weight of u(xₖ) in Σ aⱼeⱼ(place) is Σ eⱼ(place)eⱼ(xₖ) times the cell's volume."""
    return values_on(grid, modes_at(grid, place)) * grid.cell_volume
