"""The ends are joined. The unknowns are the cell centres.

The modes are 1, then the cosine and the sine of each j. For an even n the last is the sine of
j = n/2, whose cosine vanishes at the centres.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.boundaries.boundary import Boundary
from chfdm_cli.problem.bracket import Bracket, bracket


@dataclass(frozen=True)
class Periodic(Boundary):
    name = "periodic"
    wraps = True
    half_waves = 2

    def noisy_modes(self, n: int) -> int:
        """All but the sawtooth of an even n, which has lost its cosine."""
        return n if n % 2 else n - 1

    def bracket(self, position: Floats, n: int) -> Bracket:
        around = bracket(position - 0.5)
        return Bracket(around.lower % n, around.upper % n, around.weight)

    def mode_numbers(self, n: int) -> Integers:
        return (np.arange(n) + 1) // 2

    def mode_values(self, position: float, n: int) -> Floats:
        k = np.arange(self.noisy_modes(n))
        angles = 2 * np.pi * self.mode_numbers(len(k)) * position / n
        waves = np.where((k % 2 == 0) & (k > 0), np.sin(angles), np.cos(angles))
        return np.asarray(np.sqrt(np.where(k > 0, 2, 1) / n) * waves)

    def to_modes(self, values: Floats, axis: int) -> Floats:
        _, _, frequencies, factors = self.fourier_form(values.shape[axis])
        spectrum = np.fft.rfft(np.moveaxis(values, axis, -1))
        amplitudes: Floats = (factors * spectrum[..., frequencies]).real
        return np.moveaxis(amplitudes, -1, axis)

    def from_modes(self, amplitudes: Floats, axis: int) -> Floats:
        n, _, _, factors = self.fourier_form(amplitudes.shape[axis])
        terms = factors * np.moveaxis(amplitudes, axis, -1)
        spectrum = np.concatenate([terms[..., :1], terms[..., 1::2]], axis=-1)  # by frequency
        paired = slice(1, (n + 1) // 2)  # hfft adds the conjugate of each of these
        spectrum[..., paired] = (spectrum[..., paired] + terms[..., 2::2]) / 2
        return np.moveaxis(np.fft.hfft(spectrum, n), -1, axis)

    def fourier_form(self, n: int) -> tuple[int, Integers, Integers, Any]:
        k, j = np.arange(n), self.mode_numbers(n)
        is_sine = (2 * j == n) | ((k % 2 == 0) & (k > 0))
        is_paired = (j > 0) & (2 * j < n)  # it has both a cosine and a sine
        norms = np.sqrt(np.where(is_paired, 2, 1) / n)
        half_cell_shift = np.exp(-1j * np.pi * j / n)
        return n, k, j, norms * half_cell_shift * np.where(is_sine, 1j, 1)
