"""The space-time grid, and linear interpolation on it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats, Integers


@dataclass(frozen=True)
class Bracket:
    """Points on an axis, each given by the grid lines around it and the upper one's weight."""

    lower: Integers
    upper: Integers
    weight: Floats

    def blend(self, at_lower: Floats, at_upper: Floats) -> Floats:
        return (1 - self.weight) * at_lower + self.weight * at_upper

    def interpolate(self, values: Floats) -> Floats:
        """Interpolate along the last axis of `values`."""
        return self.blend(values[..., self.lower], values[..., self.upper])


@dataclass(frozen=True)
class Grid:
    """n cells in (0, π) and m steps in (0, T)."""

    n: int
    m: int
    T: float

    @property
    def h(self) -> float:
        return math.pi / self.n

    @property
    def tau(self) -> float:
        return self.T / self.m

    @property
    def nodes(self) -> Floats:
        """All n + 1 nodes, the boundary included."""
        return np.linspace(0, math.pi, self.n + 1)

    @property
    def node_steps(self) -> int:
        return (self.n - 1) * self.m

    @property
    def eigenvalues(self) -> Floats:
        """Those of the discrete Laplacian A, for the modes sin(jx), j = 1 … n − 1."""
        return -((2 / self.h * np.sin(np.arange(1, self.n) * self.h / 2)) ** 2)

    def in_space(self, x: ArrayLike) -> Bracket:
        return _bracket(np.asarray(x, dtype=np.float64) / math.pi, self.n)

    def in_time(self, t: ArrayLike) -> Bracket:
        return _bracket(np.asarray(t, dtype=np.float64) / self.T, self.m)

    def node_weights(self, x: float) -> Floats:
        """The weights of the interior nodes in the interpolant at x."""
        at, weights = self.in_space(x), np.zeros(self.n + 1)
        weights[at.lower] += 1 - at.weight
        weights[at.upper] += at.weight
        return weights[1:-1]


def _bracket(fraction: Floats, intervals: int) -> Bracket:
    position = fraction * intervals
    nearest = np.rint(position)
    # A point within round-off of a grid line is on it, and needs no second line.
    position = np.where(np.abs(position - nearest) <= 4e-15 * nearest, nearest, position)
    lower = np.floor(position)
    return Bracket(lower.astype(np.int64), np.ceil(position).astype(np.int64), position - lower)
