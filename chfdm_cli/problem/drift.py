"""The slope of the drift, with its cut-off."""

import numpy as np
from numpy.typing import NDArray

from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.problem.problem import Problem


def drift_slope(problem: Problem, u: NDArray[np.float64]) -> NDArray[np.float64]:
    """The derivative of f, or of f·K_R if there is a cut-off."""
    slope = derivative(problem.f.tree)(u)
    if problem.cutoff is None or not np.any(outside := np.abs(u) > problem.cutoff):
        return slope
    beyond = np.clip(np.abs(u) - problem.cutoff, 2e-3, 1 - 2e-3)
    factor = 1 / (1 + np.exp(1 / (1 - beyond) - 1 / beyond))
    fall = np.sign(u) * factor * (1 - factor) * (beyond**-2 + (1 - beyond) ** -2)
    with np.errstate(all="ignore"):
        cut = np.where(np.abs(u) < problem.cutoff + 1, slope * factor - problem.f(u) * fall, 0.0)
    return np.where(outside, cut, slope)


def steepest_fall(problem: Problem) -> float:
    """The ℓ in f′ ≥ −ℓ, as far as probing shows. A cut-off falls most between R and R + 1."""
    points = np.linspace(-16, 16, 8193)
    if problem.cutoff is not None:
        points = np.append(points, np.outer([-1, 1], problem.cutoff + np.linspace(0, 1, 257)))
    return max(0.0, -float(np.nan_to_num(drift_slope(problem, points), neginf=0).min()))
