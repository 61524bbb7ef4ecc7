"""Exact answers when f = c·u and σ is constant, where the solution is Gaussian.

A step multiplies each mode by its amplification a, so u(t, x) is a known linear function of the
normals: its mean, plus a weight times each. Its variance is the sum of the squared weights.
"""

import math
from dataclasses import dataclass

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import from_modes, to_modes
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.refusals import terms_beyond
from chfdm_cli.schemes.linear import is_linear

_CHUNK_VALUES = 2**19


@dataclass(frozen=True)
class LinearCase:
    """`problem`, with f = c·u and a constant σ in place of its own."""

    problem: Problem
    c: float
    sigma: float

    @classmethod
    def of(cls, problem: Problem, *grids: Grid) -> "LinearCase | None":
        """If the problem is linear, and so are the schemes of `grids`."""
        slope, sigma = derivative(problem.f.tree), problem.sigma.tree
        looks_linear = slope.is_number and sigma.is_number and problem.cutoff is None
        # A jump has a constant derivative too.
        probes = np.array([-1e30, -1, -1e-30, 0, 1e-30, 1, 1e30])
        if not looks_linear or not np.allclose(problem.f(probes), slope.value * probes, 1e-12, 0):
            return None
        if terms_beyond(problem.without_start) or (problem.start and problem.start.time):
            return None
        if problem.starts_at_random or not all(is_linear(grid.method.scheme) for grid in grids):
            return None
        return cls(problem, slope.value, sigma.value)

    def law(self, grid: Grid, t: float, *place: float) -> tuple[float, float]:
        """The mean and the standard deviation of u at a time and a place."""
        weights = (self._weights(grid, t, place, steps) for steps in _step_chunks(grid))
        return self._mean(grid, t, place), math.sqrt(sum(np.sum(part**2) for part in weights))

    def rms_gap(self, coarse: Grid, fine: Grid, *place: float) -> float:
        """The root mean square of the difference at T between two grids on one sheet."""
        variance, step_ratio, cell_ratio = 0.0, fine.m // coarse.m, fine.n // coarse.n
        for steps in _step_chunks(fine):
            weights = self._weights(coarse, fine.T, place, steps // step_ratio)
            if self.problem.noise.by_mode:
                missing = np.subtract(fine.cell_shape, coarse.cell_shape)
                weights = np.pad(weights, [(0, 0), (0, 0), *((0, count) for count in missing)])
            else:
                for axis in fine.array_axes:
                    weights = np.repeat(weights, cell_ratio, axis) / math.sqrt(cell_ratio)
            gap = self._weights(fine, fine.T, place, steps) - weights / math.sqrt(step_ratio)
            variance += float(np.sum(gap**2))
        shift = self._mean(fine, fine.T, place) - self._mean(coarse, fine.T, place)
        return math.sqrt(shift**2 + variance)

    def _mean(self, grid: Grid, t: float, place: tuple[float, ...]) -> float:
        """Σ aᵏ·U⁰ over the modes after k steps, as the interpolant sees it."""
        amplification = self.problem.linear_step(grid, self.c).amplification
        at = grid.in_time(t)
        decay = at.blend(amplification**at.lower, amplification**at.upper)
        at_place = to_modes(grid, grid.node_weights(*place))
        return float(np.sum(at_place * decay * to_modes(grid, self.problem.initial(grid))))

    def _weights(self, grid: Grid, t: float, place: tuple[float, ...], steps: Integers) -> Floats:
        """Of each normal of `steps` in u(t, place), as (step, sheet, cells…)."""
        amplification, noise_factor = self.problem.linear_step(grid, self.c)

        def decay_until(last: Integers) -> Floats:
            later_steps = np.expand_dims(last - 1 - steps, grid.array_axes)
            return np.where(later_steps >= 0, amplification ** np.maximum(later_steps, 0), 0.0)

        at = grid.in_time(t)
        decay = at.blend(decay_until(at.lower), decay_until(at.upper))
        at_place = to_modes(grid, grid.node_weights(*place))
        responses = from_modes(grid, decay * noise_factor * at_place)
        return self.problem.noise.sensitivity(grid, responses, [self.sigma] * grid.dimension)


def _step_chunks(grid: Grid) -> list[Integers]:
    return np.array_split(
        np.arange(grid.m), min(grid.m, math.ceil(grid.node_steps / _CHUNK_VALUES))
    )
