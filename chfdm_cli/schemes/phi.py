"""The φ functions of exponential integrators, written for a decay rate z ≥ 0."""

import math

import numpy as np

from chfdm_cli.arrays import Floats

# Below this z, the formula for φ₂ loses digits to cancellation, and its Taylor series takes over.
_SERIES_BELOW = 0.5
_SERIES = [(-1) ** k / math.factorial(k + 2) for k in range(14)]


def phi_1(z: Floats) -> Floats:
    """(1 − e⁻ᶻ)/z, which is 1 at z = 0."""
    return np.where(z == 0, 1.0, -np.expm1(-z) / np.where(z == 0, 1.0, z))


def phi_2(z: Floats) -> Floats:
    """(e⁻ᶻ − 1 + z)/z², which is 1/2 at z = 0."""
    is_small = np.abs(z) < _SERIES_BELOW
    series = np.polyval(_SERIES[::-1], np.where(is_small, z, 0.0))
    return np.where(is_small, series, (1 - phi_1(z)) / np.where(is_small, 1.0, z))
