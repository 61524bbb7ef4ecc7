"""Closed forms for normal laws."""

import math

import numpy as np
from scipy.special import erf, ndtr

from chfdm_cli.arrays import Floats

Z_95 = 1.959964


def normal_pdf(y: Floats, mean: float = 0.0, std: float = 1.0) -> Floats:
    return np.asarray(np.exp(-0.5 * ((y - mean) / std) ** 2) / (std * math.sqrt(2 * math.pi)))


def mean_absolute(mean: Floats | float, std: Floats) -> Floats:
    """E|X| for a normal X: the expected error of an estimate with this bias and standard error."""
    ratio = np.clip(mean / np.maximum(std, 1e-150), -40, 40)
    return np.asarray(2 * std * normal_pdf(ratio) + mean * erf(ratio / math.sqrt(2)))


def l1_between_normals(first: tuple[float, float], second: tuple[float, float]) -> float:
    """The L¹ distance between two normal densities, each given as (mean, standard deviation)."""
    shift, scale = (second[0] - first[0]) / first[1], second[1] / first[1]
    # The densities cross at the roots of a quadratic, and their order flips at each.
    quadratic = [1 - scale**2, -2 * shift, shift**2 + 2 * scale**2 * math.log(scale)]
    crossings = np.sort(np.roots(quadratic).real)
    gaps = ndtr(crossings) - ndtr((crossings - shift) / scale)
    return float(np.abs(np.diff(gaps, prepend=0, append=0)).sum())
