"""What a boundary condition decides along one axis of n cells. Lengths are in cells."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.bracket import Bracket


@dataclass(frozen=True)
class Boundary(ABC):
    name: ClassVar[str]
    # How many nodes at each end lie on a wall, where u is given. With none, the nodes are the
    # cells' centres.
    walls: ClassVar[int] = 0
    # The ghost value past an end is the other end's if it wraps, and otherwise `mirror` times the
    # last unknown: 1 for no flux, and 0 for a wall.
    wraps: ClassVar[bool] = False
    mirror: ClassVar[float] = 0.0
    half_waves: ClassVar[int] = 1  # of mode 1 in the domain

    def unknowns(self, n: int) -> int:
        return n - self.walls

    def points(self, n: int) -> Floats:
        """The grid's nodes."""
        return np.arange(n + self.walls, dtype=np.float64) + (1 - self.walls) / 2

    def faces(self, n: int) -> slice:
        """Those that carry a flux, among the gaps before, between and after the unknowns."""
        return slice(0, n)

    def noisy_modes(self, n: int) -> int:
        """How many of the modes are also modes of the equation."""
        return self.unknowns(n)

    @abstractmethod
    def bracket(self, position: Floats, n: int) -> Bracket:
        """The nodes that the interpolant blends."""

    @abstractmethod
    def mode_numbers(self, n: int) -> Integers:
        """Each mode's j."""

    @abstractmethod
    def mode_values(self, position: float, n: int) -> Floats:
        """Each of the equation's own modes at any position, scaled as `from_modes` scales it."""

    @abstractmethod
    def to_modes(self, values: Floats, axis: int) -> Floats:
        """An orthonormal transform of the unknowns."""

    @abstractmethod
    def from_modes(self, amplitudes: Floats, axis: int) -> Floats: ...

    @abstractmethod
    def fourier_form(self, n: int) -> tuple[int, Integers, Integers, Any]:
        """`to_modes` as a plain Fourier transform: (length, places, frequencies, factors).

        The unknowns take their places in a sequence of that length, which is zero elsewhere. Each
        amplitude is the real part of its factor times that sequence's term at its frequency.
        """

    def neighbours(self, values: Floats, axis: int) -> tuple[Floats, Floats]:
        """The values below and above each face."""
        along = np.moveaxis(values, axis, -1)
        first, last = along[..., :1], along[..., -1:]
        before, after = (last, first) if self.wraps else (self.mirror * first, self.mirror * last)
        padded = np.concatenate([before, along, after], axis=-1)
        faces = self.faces(along.shape[-1] + self.walls)
        below, above = padded[..., faces], padded[..., 1:][..., faces]
        return np.moveaxis(below, -1, axis), np.moveaxis(above, -1, axis)

    def differences(self, values: Floats, axis: int) -> Floats:
        """Across each face: the value above it minus the one below."""
        below, above = self.neighbours(values, axis)
        return above - below

    def outflow(self, fluxes: Floats, axis: int, n: int) -> Floats:
        """Each unknown's upper flux minus its lower one: minus the transpose of `differences`."""
        shape = list(fluxes.shape)
        shape[axis] = self.unknowns(n) + 1
        gaps = np.zeros(shape)
        along = np.moveaxis(gaps, axis, 0)
        along[self.faces(n)] = np.moveaxis(fluxes, axis, 0)
        if self.wraps:
            along[-1] = along[0]
        return np.diff(gaps, axis=axis)
