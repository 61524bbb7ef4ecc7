"""The domain, which is a box, and its grid in space and time.

In an array of values, the axes of space come last, in the order x, y, z.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats, trailing
from chfdm_cli.problem.axis import Axis, Side
from chfdm_cli.problem.bracket import Bracket, bracket
from chfdm_cli.problem.method import Method

COORDINATES = ("x", "y", "z")
_PROBED_POINTS = 2**16


@dataclass(frozen=True)
class Domain:
    """The product of its sides. The default is the paper's interval."""

    sides: tuple[Side, ...] = (Side(),)

    @property
    def dimension(self) -> int:
        return len(self.sides)

    @property
    def volume(self) -> float:
        return math.prod(side.length for side in self.sides)

    @property
    def has_walls(self) -> bool:
        """Whether u is held on any part of the boundary. If not, the constant is a mode."""
        return any(side.boundary.walls for side in self.sides)

    def axes(self, n: int | tuple[int, ...]) -> tuple[Axis, ...]:
        """With n cells along every side, or with an n for each."""
        return tuple(map(Axis, n if isinstance(n, tuple) else (n,) * self.dimension, self.sides))


@dataclass(frozen=True)
class Grid:
    """An axis for each direction of space, m equal steps in (0, T), and the method on them."""

    axes: tuple[Axis, ...]
    m: int
    T: float
    method: Method = Method()

    @property
    def n(self) -> int:
        """The cells along x, by which ladders and messages name a grid."""
        return self.axes[0].n

    def with_n(self, n: int) -> Self:
        """With n cells along x. The other axes keep their proportion, as nearly as they can."""
        counts = (max(2, round(axis.n * n / self.n)) for axis in self.axes[1:])
        return replace(self, axes=tuple(map(Axis, (n, *counts), self.domain.sides)))

    def thinned(self) -> Self:
        """With few enough cells to probe an expression at once, however large this grid is."""
        most = round(_PROBED_POINTS ** (1 / self.dimension))
        return replace(self, axes=tuple(replace(axis, n=min(axis.n, most)) for axis in self.axes))

    @property
    def tau(self) -> float:
        return self.T / self.m

    @property
    def domain(self) -> Domain:
        return Domain(tuple(axis.side for axis in self.axes))

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @property
    def array_axes(self) -> tuple[int, ...]:
        """Where the axes of space lie in an array of values."""
        return tuple(range(-self.dimension, 0))

    @property
    def indexed_axes(self) -> list[tuple[int, Axis]]:
        """Each axis, with its place in an array of values."""
        return list(zip(self.array_axes, self.axes, strict=True))

    @property
    def cell_volume(self) -> float:
        return math.prod(axis.h for axis in self.axes)

    @property
    def cell_shape(self) -> tuple[int, ...]:
        return tuple(axis.n for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the unknowns, and of the modes."""
        return tuple(axis.unknown_count for axis in self.axes)

    @property
    def node_shape(self) -> tuple[int, ...]:
        return tuple(axis.node_count for axis in self.axes)

    @property
    def node_steps(self) -> int:
        """The unit of work: one step of one unknown."""
        return math.prod(self.shape) * self.m

    def unknowns(self, values: Floats) -> Floats:
        """A view of the unknowns among values at the nodes."""
        return trailing(values, *(axis.inner for axis in self.axes))

    def mesh(self, *along: Floats) -> dict[str, Floats]:
        """The coordinates by name, shaped to broadcast: those of the unknowns, unless given."""
        lines = along or [axis.unknown_points for axis in self.axes]
        return dict(zip(COORDINATES, np.ix_(*lines), strict=False))

    @property
    def eigenvalues(self) -> Floats:
        """Those of the discrete Laplacian A, shaped as the modes are."""
        return outer_sum(axis.eigenvalues(self.method.spectral) for axis in self.axes)

    @property
    def squared_wavenumbers(self) -> Floats:
        """λ = |k|² for each mode: the eigenvalues of the equation's own −Δ."""
        return outer_sum(axis.wavenumbers**2 for axis in self.axes)

    def laplacian(self, values: Floats) -> Floats:
        """By finite differences."""
        total = np.zeros(values.shape)
        for index, axis in self.indexed_axes:
            differences = axis.boundary.differences(values, index)
            total += axis.boundary.outflow(differences, index, axis.n) / axis.h**2
        return total

    def in_time(self, t: ArrayLike) -> Bracket:
        """The steps that the interpolant blends at each t."""
        return bracket(np.asarray(t, dtype=np.float64) / self.T * self.m)

    def interpolate(self, values: Floats, *place: ArrayLike) -> Floats:
        """From the nodes to one point, or to a list of points, along each axis."""
        brackets = [axis.locate(points) for axis, points in zip(self.axes, place, strict=True)]
        # Only the nodes that the later axes need are carried through the earlier ones, so that a
        # slice of a box does not take copies of the whole.
        for k in range(1, self.dimension):
            span, brackets[k] = brackets[k].narrowed()
            values = trailing(values, span, *[slice(None)] * (self.dimension - 1 - k))
        for index, at, points in zip(self.array_axes, brackets, place, strict=True):
            values = at.interpolate(np.moveaxis(values, index, -1))
            if np.ndim(points):
                values = np.moveaxis(values, -1, index)
        return values

    def node_weights(self, *place: float) -> Floats:
        """The weights of the unknowns in the interpolant at a point."""
        factors = []
        for axis, coordinate in zip(self.axes, place, strict=True):
            weights, at = np.zeros(axis.node_count), axis.locate(coordinate)
            weights[at.lower] += 1 - at.weight
            weights[at.upper] += at.weight
            factors.append(weights[axis.inner])
        return np.asarray(reduce(np.multiply.outer, factors))


def papers_grid(n: int, m: int, T: float) -> Grid:
    """On the paper's interval, with the paper's method."""
    return Grid(Domain().axes(n), m, T)


def outer_sum(parts: Iterable[Floats]) -> Floats:
    """The sum of one term from each axis, for every choice of terms."""
    return np.asarray(reduce(np.add.outer, parts))
