"""No flux of u or μ. The unknowns are the cell centres, and the modes are cosines."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.boundaries.boundary import Boundary
from chfdm_cli.problem.bracket import Bracket, bracket


@dataclass(frozen=True)
class Neumann(Boundary):
    name = "neumann"
    mirror = 1.0

    def faces(self, n: int) -> slice:
        return slice(1, n)

    def bracket(self, position: Floats, n: int) -> Bracket:
        return bracket(np.clip(position - 0.5, 0, n - 1))

    def mode_numbers(self, n: int) -> Integers:
        return np.arange(n)

    def mode_values(self, position: float, n: int) -> Floats:
        j = self.mode_numbers(n)
        return np.asarray(np.sqrt(np.where(j > 0, 2, 1) / n) * np.cos(np.pi * j * position / n))

    def to_modes(self, values: Floats, axis: int) -> Floats:
        from scipy.fft import dct

        return np.asarray(dct(values, norm="ortho", axis=axis))

    def from_modes(self, amplitudes: Floats, axis: int) -> Floats:
        from scipy.fft import idct

        return np.asarray(idct(amplitudes, norm="ortho", axis=axis))

    def fourier_form(self, n: int) -> tuple[int, Integers, Integers, Any]:
        """Makhoul's: the even unknowns in order, then the odd ones backwards."""
        k = np.arange(n)
        factors = np.sqrt(np.where(k > 0, 2, 1) / n) * np.exp(-0.5j * np.pi * k / n)
        return n, np.where(k % 2, n - 1 - k // 2, k // 2), k, factors
