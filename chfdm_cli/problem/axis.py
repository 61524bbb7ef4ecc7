"""One axis of a grid: an interval cut into n equal cells, and the condition at its ends.

The grid's *nodes* are the points at which u is stored. Between Dirichlet walls they are the cells'
edges, and all but the two on the walls are *unknowns*. Otherwise they are the cells' centres, and
all are unknowns.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.boundaries import BOUNDARIES
from chfdm_cli.problem.boundaries.boundary import Boundary
from chfdm_cli.problem.bracket import Bracket


@dataclass(frozen=True)
class Side:
    """The interval (0, length) and its boundary condition. The defaults are the paper's."""

    length: float = math.pi
    boundary: Boundary = BOUNDARIES["dirichlet"]

    @property
    def wavenumber_unit(self) -> float:
        """The wavenumber of the mode j is j times this."""
        return self.boundary.half_waves * math.pi / self.length


@dataclass(frozen=True)
class Axis:
    n: int
    side: Side = Side()

    @property
    def length(self) -> float:
        return self.side.length

    @property
    def boundary(self) -> Boundary:
        return self.side.boundary

    @property
    def h(self) -> float:
        return self.length / self.n

    @property
    def unknown_count(self) -> int:
        return self.boundary.unknowns(self.n)

    @property
    def node_count(self) -> int:
        return self.n + self.boundary.walls

    @property
    def nodes(self) -> Floats:
        points = self.boundary.points(self.n)
        return np.where(points == self.n, self.length, points * self.h)  # n·h may round past it

    @property
    def inner(self) -> slice:
        """Where the unknowns lie among the nodes, and their increments among a sheet's cells."""
        return slice(self.boundary.walls, self.n)

    @property
    def unknown_points(self) -> Floats:
        return self.nodes[self.inner]

    @property
    def faces(self) -> slice:
        """Those that carry a flux, among the gaps before, between and after the unknowns."""
        return self.boundary.faces(self.n)

    @property
    def noisy_modes(self) -> int:
        """How many of the modes are also modes of the equation."""
        return self.boundary.noisy_modes(self.n)

    @property
    def wavenumbers(self) -> Floats:
        return np.asarray(self.side.wavenumber_unit * self.boundary.mode_numbers(self.n))

    def eigenvalues(self, spectral: bool) -> Floats:
        """Of the second derivative: −k², or by finite differences −(2 sin(kh/2)/h)²."""
        k = self.wavenumbers
        return -((k if spectral else 2 / self.h * np.sin(k * self.h / 2)) ** 2)

    def locate(self, x: ArrayLike) -> Bracket:
        """The nodes that the interpolant blends at each x."""
        fraction = np.asarray(x, dtype=np.float64) / self.length
        return self.boundary.bracket(fraction * self.n, self.n)
