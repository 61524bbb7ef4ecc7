"""The ends are joined. The unknowns are the cell centres.

The modes are 1, then the cosine and the sine of each j. For an even n the last is the sine of
j = n/2, whose cosine vanishes at the centres.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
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
        return n - 1 + n % 2

    def bracket(self, position: Floats, n: int) -> Bracket:
        around = bracket(position - 0.5)
        return Bracket(around.lower % n, around.upper % n, around.weight)

    def mode_numbers(self, n: int) -> Integers:
        return (np.arange(n) + 1) // 2

    def to_modes(self, values: Floats, axis: int) -> Floats:
        from scipy.fft import ihfft

        n = values.shape[axis]
        spectrum = ihfft(np.moveaxis(values, axis, -1), norm="ortho")
        spectrum *= _factors(n)
        amplitudes: Floats = spectrum.view(np.float64)[..., 1 : n + 1]
        return np.moveaxis(amplitudes, -1, axis)

    def from_modes(self, amplitudes: Floats, axis: int) -> Floats:
        from scipy.fft import hfft

        along, n = np.moveaxis(amplitudes, axis, -1), amplitudes.shape[axis]
        spectrum = np.zeros((*along.shape[:-1], n // 2 + 1), complex)
        spectrum.view(np.float64)[..., 1 : n + 1] = along
        spectrum *= 1 / _factors(n)
        values: Floats = hfft(spectrum, n, norm="ortho", overwrite_x=True)
        return np.moveaxis(values, -1, axis)


@lru_cache(maxsize=16)
def _factors(n: int) -> Any:
    """They move the origin by half a cell, and put the two real terms beside the others."""
    factors = math.sqrt(2) * np.exp(1j * math.pi / n * np.arange(n // 2 + 1))
    factors[0] = 1j
    if n % 2 == 0:
        factors[-1] = 1
    return factors
