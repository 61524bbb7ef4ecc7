"""Exact answers when f = c·u and σ is constant, where the solution is Gaussian.

The sine modes of the scheme are independent, and a step multiplies each by 1/(1 + τλ² − τcλ).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import dst

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.assumptions import linear_coefficients
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem

_CHUNK_VALUES = 2**19


@dataclass(frozen=True)
class LinearCase:
    c: float
    sigma: float
    u0: Expression

    @classmethod
    def of(cls, problem: Problem) -> "LinearCase | None":
        coefficients = linear_coefficients(problem)
        return None if coefficients is None else cls(*coefficients, problem.u0)

    def law(self, grid: Grid, t: float, x: float) -> tuple[float, float]:
        """The mean and the standard deviation of u(t, x)."""
        variance = sum(np.sum(self._modes(grid, t, x, steps) ** 2) for steps in _step_chunks(grid))
        return self._mean(grid, t, x), abs(self.sigma) * math.sqrt(variance * grid.tau / grid.h)

    def rms_gap(self, coarse: Grid, fine: Grid, x: float) -> float:
        """The root mean square of the difference at (T, x) between two grids on one sheet."""
        variance = 0.0
        for steps in _step_chunks(fine):
            gap = self._green(fine, x, steps) - np.repeat(
                self._green(coarse, x, steps // (fine.m // coarse.m)), fine.n // coarse.n, axis=1
            )
            variance += float(np.sum(gap**2)) * fine.tau * fine.h
        shift = self._mean(fine, fine.T, x) - self._mean(coarse, coarse.T, x)
        return math.sqrt(shift**2 + self.sigma**2 * variance)

    def _mean(self, grid: Grid, t: float, x: float) -> float:
        at = grid.in_time(t)
        decay = at.blend(self._factors(grid) ** at.lower, self._factors(grid) ** at.upper)
        return float(np.sum(_sine(grid.node_weights(x)) * decay * _sine(self.u0(grid.nodes[1:-1]))))

    def _factors(self, grid: Grid) -> Floats:
        return 1 / (1 + grid.tau * grid.eigenvalues * (grid.eigenvalues - self.c))

    def _modes(self, grid: Grid, t: float, x: float, steps: Integers) -> Floats:
        """The weight in u(t, x) of a kick to each mode in each of `steps`."""
        at = grid.in_time(t)
        ages = [(last - steps)[:, None] for last in (at.lower, at.upper)]
        decay = at.blend(*((age > 0) * self._factors(grid) ** np.maximum(age, 0) for age in ages))
        return decay * _sine(grid.node_weights(x))

    def _green(self, grid: Grid, x: float, steps: Integers) -> Floats:
        """The Green function from each (step, cell) to (T, x). Cell 0 has no weight."""
        return np.pad(_sine(self._modes(grid, grid.T, x, steps)), ((0, 0), (1, 0))) / grid.h


def _sine(values: Floats) -> Floats:
    """The orthonormal sine transform, which is its own inverse."""
    return np.asarray(dst(values, type=1, norm="ortho"))


def _step_chunks(grid: Grid) -> list[Integers]:
    return np.array_split(
        np.arange(grid.m), min(grid.m, math.ceil(grid.m * grid.n / _CHUNK_VALUES))
    )
