"""u = Δu = 0 at both ends. The unknowns are the interior nodes, and the modes are sines."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.boundaries.boundary import Boundary
from chfdm_cli.problem.bracket import Bracket, bracket


@dataclass(frozen=True)
class Dirichlet(Boundary):
    name = "dirichlet"
    walls = 1

    def bracket(self, position: Floats, n: int) -> Bracket:
        return bracket(position)

    def mode_numbers(self, n: int) -> Integers:
        return np.arange(1, n)

    def mode_values(self, position: float, n: int) -> Floats:
        if bracket(np.array(position)).lower == n:  # sin jπ is zero only to round-off
            return np.zeros(n - 1)
        return np.asarray(np.sqrt(2 / n) * np.sin(np.pi * self.mode_numbers(n) * position / n))

    def to_modes(self, values: Floats, axis: int) -> Floats:
        from scipy.fft import dst  # slow to import, and a run on a line may need none

        return np.asarray(dst(values, type=1, norm="ortho", axis=axis))

    def from_modes(self, amplitudes: Floats, axis: int) -> Floats:
        return self.to_modes(amplitudes, axis)

    def fourier_form(self, n: int) -> tuple[int, Integers, Integers, Any]:
        return 2 * n, np.arange(1, n), np.arange(1, n), np.full(n - 1, 1j * np.sqrt(2 / n))
