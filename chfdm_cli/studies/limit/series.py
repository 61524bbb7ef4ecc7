"""A grid's values as a series of modes, which has none of a linear interpolant's ragged error."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.errors import InputError
from chfdm_cli.problem.grid import Domain, Grid
from chfdm_cli.problem.modes import from_modes, to_modes
from chfdm_cli.problem.problem import Problem

FINEST = {1: 2**16, 2: 2**10}  # the cells of a grid that stands for the continuum, by dimension


@dataclass(frozen=True)
class SeriesGrid(Grid):
    """Its value at a point is the sum of its modes there."""

    def node_weights(self, *place: float) -> Floats:
        return np.asarray(reduce(np.multiply.outer, [_weights(self, float(x)) for x in place]))

    def interpolate(self, values: Floats, *place: Any) -> Floats:
        terms = np.ascontiguousarray(self.unknowns(values)) * self.node_weights(*place)
        return np.asarray(terms.sum(axis=self.axes))


def continuum(domain: Domain) -> Grid:
    return Grid(FINEST[domain.dimension], 1, 1.0, domain)


@lru_cache(maxsize=2)
def initial_modes(problem: Problem) -> Floats:
    fine = continuum(problem.domain)
    if not np.isfinite(values := problem.initial(fine)).all():
        raise InputError(f"u0: {problem.u0} is not finite everywhere. Use one that is.")
    return to_modes(fine, values)


@lru_cache(maxsize=32)
def initial_series(problem: Problem, grid: Grid) -> Floats:
    """The first modes of u₀. Its values at the nodes would move a jump from level to level."""
    return _truncated(initial_modes(problem), grid, math.sqrt(grid.n / FINEST[grid.dimension]))


@lru_cache(maxsize=128)
def _weights(grid: Grid, x: float) -> Floats:
    line = replace(grid, domain=replace(grid.domain, dimension=1))
    return _truncated(_point_modes(line.domain, x), line, math.sqrt(FINEST[1] / grid.n))


@lru_cache(maxsize=8)
def _point_modes(line: Domain, x: float) -> Floats:
    return to_modes(fine := continuum(line), fine.node_weights(x))


def _truncated(modes: Floats, grid: Grid, scale: float) -> Floats:
    kept = (slice(0, grid.boundary.noisy_modes(grid.n)),) * grid.dimension
    amplitudes = np.zeros(grid.shape)
    amplitudes[kept] = modes[kept] * scale**grid.dimension
    return from_modes(grid, amplitudes)
