"""The marginal of a Gibbs law on a line, by the transfer operator. It uses none of chfdm's code.

The law ∝ exp(−β ∫ κu′²/2 + F(u)) is that of a Brownian motion in x, weighted by exp(−β∫F). By
Feynman and Kac, its kernel over a distance s is K(s) = exp(−sH), with H = −∂²/(2βκ) + βF.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from calibration.laws import Law

_POINTS, _REACH = 401, 5.0  # the middle point is u = 0


def gibbs_marginal(
    potential: Callable, beta: float, kappa: float, boundary: str, length: float, x: float
) -> Law:
    y, step = np.linspace(-_REACH, _REACH, _POINTS, retstep=True)
    # −∂² in the basis of sinc functions, which is exact for all but the finest scales.
    apart = np.subtract.outer(np.arange(_POINTS), np.arange(_POINTS))
    bend = np.where(apart, 2 * (-1.0) ** apart / np.maximum(apart**2, 1), np.pi**2 / 3) / step**2
    energies, states = np.linalg.eigh(bend / (2 * beta * kappa) + np.diag(beta * potential(y)))

    def kernel(distance: float) -> np.ndarray:
        return states * np.exp(-distance * (energies - energies[0])) @ states.T

    if boundary == "periodic":
        pdf = np.diag(kernel(length))
    else:
        wall = np.eye(_POINTS)[_POINTS // 2] if boundary == "dirichlet" else np.ones(_POINTS)
        pdf = (kernel(x) @ wall) * (kernel(length - x) @ wall)
    fine = np.linspace(-_REACH, _REACH, 20_001)
    pdf = np.maximum(CubicSpline(y, pdf)(fine), 0)
    return Law(fine, pdf / np.trapezoid(pdf, fine))
