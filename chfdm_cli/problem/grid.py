"""The domain and its space-time grid. In an array of values, the axes of space come last."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats, trailing
from chfdm_cli.problem.boundaries import BOUNDARIES
from chfdm_cli.problem.boundaries.boundary import Boundary
from chfdm_cli.problem.bracket import Bracket, bracket
from chfdm_cli.problem.schemes import Method

COORDINATES = ("x", "y")


@dataclass(frozen=True)
class Domain:
    """(0, length), or its square. The defaults are the paper's."""

    length: float = math.pi
    boundary: Boundary = BOUNDARIES["dirichlet"]
    dimension: int = 1


@dataclass(frozen=True)
class Grid:
    """n cells along each axis, and m steps in (0, T)."""

    n: int
    m: int
    T: float
    domain: Domain = Domain()
    method: Method = Method()

    @property
    def h(self) -> float:
        return self.domain.length / self.n

    @property
    def tau(self) -> float:
        return self.T / self.m

    @property
    def boundary(self) -> Boundary:
        return self.domain.boundary

    @property
    def dimension(self) -> int:
        return self.domain.dimension

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(-self.dimension, 0))

    @property
    def cell_volume(self) -> float:
        return self.h**self.dimension

    @property
    def nodes(self) -> Floats:
        """The grid's own points along an axis: the unknowns, and any walls."""
        points = self.boundary.points(self.n)
        return np.where(points == self.n, self.domain.length, points * self.h)

    @property
    def inner(self) -> slice:
        """The unknowns, among the own points or among the cells of the sheet."""
        return slice(self.boundary.walls, self.n)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the unknowns."""
        return (self.boundary.unknowns(self.n),) * self.dimension

    @property
    def own_shape(self) -> tuple[int, ...]:
        return (self.n + self.boundary.walls,) * self.dimension

    @property
    def node_steps(self) -> int:
        return math.prod(self.shape) * self.m

    def unknowns(self, values: Floats) -> Floats:
        """A view of the unknowns among values at the own points."""
        return trailing(values, *[self.inner] * self.dimension)

    def mesh(self, *along: Floats) -> dict[str, Floats]:
        """x and y, shaped to broadcast. They are those of the unknowns unless given."""
        lines = along or [self.nodes[self.inner]] * self.dimension
        return dict(zip(COORDINATES, np.ix_(*lines), strict=False))

    @property
    def wavenumbers(self) -> Floats:
        """Of the modes along one axis."""
        unit = self.boundary.half_waves * math.pi / self.domain.length
        return np.asarray(unit * self.boundary.mode_numbers(self.n))

    @property
    def eigenvalues(self) -> Floats:
        """Those of the discrete Laplacian A, shaped as the modes are."""
        k = self.wavenumbers
        return -self.summed(
            (k if self.method.spectral else 2 / self.h * np.sin(k * self.h / 2)) ** 2
        )

    def laplacian(self, values: Floats) -> Floats:
        """By finite differences."""
        boundary = self.boundary
        parts = [boundary.outflow(boundary.rises(values, axis), axis, self.n) for axis in self.axes]
        return np.asarray(sum(parts) / self.h**2)

    def summed(self, along: Floats) -> Floats:
        """One term from each axis."""
        return np.asarray(reduce(np.add.outer, [along] * self.dimension))

    def in_space(self, x: ArrayLike) -> Bracket:
        fraction = np.asarray(x, dtype=np.float64) / self.domain.length
        return self.boundary.bracket(fraction * self.n, self.n)

    def in_time(self, t: ArrayLike) -> Bracket:
        return bracket(np.asarray(t, dtype=np.float64) / self.T * self.m)

    def interpolate(self, values: Floats, *place: ArrayLike) -> Floats:
        """From the own points to one point, or to a list of points, along each axis."""
        for index, points in enumerate(place):
            axis = index - self.dimension
            values = self.in_space(points).interpolate(np.moveaxis(values, axis, -1))
            if np.ndim(points):
                values = np.moveaxis(values, -1, axis)
        return values

    def node_weights(self, *place: float) -> Floats:
        """The weights of the unknowns in the interpolant at a point."""
        weights = np.zeros((len(place), len(self.nodes)))
        for along, at in zip(weights, map(self.in_space, place), strict=True):
            along[at.lower] += 1 - at.weight
            along[at.upper] += at.weight
        return np.asarray(reduce(np.multiply.outer, weights[:, self.inner]))
