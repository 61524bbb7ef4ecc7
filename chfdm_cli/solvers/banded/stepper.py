"""A group of samples on one grid, advanced by the compiled step."""

import math
from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.blocks import LANES, aligned_zeros, width_for
from chfdm_cli.simd.coefficients import coefficient_address
from chfdm_cli.solvers.entry_points import entry_point

_LAYERS = 10  # of scratch space, in kernels/step.py
_RIGHT_SIDE = 1  # its layer
_NO_HISTORY = np.empty((0, 0, 0))


class StepError(RunError):
    """A step that has no solution, or none that Newton's method finds."""


class Stepper:
    """Its `state` is (node, sample), boundary included. `samples` only names them in errors."""

    def __init__(
        self, problem: Problem, grid: Grid, samples: Integers, source: str = "sample"
    ) -> None:
        width = width_for(len(samples))
        self.grid = grid
        self.step = 0
        self._samples, self._source = samples, source
        self._advance = entry_point("advance", width)
        self._addresses, initial, self._pivots = _setup(problem, grid)
        self._parameters = (grid.h, grid.tau, problem.cutoff or math.inf)
        self._shift = np.empty((0, 0)), np.empty(0)
        self.state = aligned_zeros(grid.n + 1, len(samples))
        self.state[1:-1] = initial[:, None]
        # f and σ work in whole vectors, so they may run past the last node.
        self._work = aligned_zeros(_LAYERS, grid.n + 1 + LANES // width, width)

    def shift_noise(self, direction: Floats, amounts: Floats) -> None:
        """From now on, add each sample's multiple of `direction` (step, node) to its normals."""
        self._shift = direction, amounts

    def advance(self, normals: Floats, history: Floats = _NO_HISTORY) -> None:
        """Take each step of `normals` (step, block, cell, lane), which is Δβ/√τ."""
        direction, amounts = self._shift
        step, block, failed_lanes = self._advance(
            self.state,
            self._work,
            self._pivots,
            normals,
            direction[self.step :],
            amounts,
            history,
            self._addresses,
            self._parameters,
        )
        if failed_lanes:
            lane = (failed_lanes & -failed_lanes).bit_length() - 1
            raise StepError(self._failure(self.step + step, block, lane))
        self.step += len(normals)

    def trace(self, normals: Floats) -> Floats:
        """Advance, and return each new state (step, node, sample)."""
        history = aligned_zeros(len(normals), *self.state.shape)
        self.advance(normals, history)
        return history

    def _failure(self, step: int, block: int, lane: int) -> str:
        grid, sample = self.grid, self._samples[block * self._work.shape[2] + lane]
        where = (
            f"{self._source} {sample} failed in the step from t = {step * grid.tau:.6g} "
            f"(step {step + 1} of {grid.m}, n = {grid.n})"
        )
        if not np.isfinite(self._work[_RIGHT_SIDE, : grid.n - 1, lane]).all():
            return (
                f"{where}: sigma(u) overflows or is undefined there. "
                "Use a sigma that is finite for "
                "every real u, such as sqrt(abs(u)) for sqrt(u), and preferably bounded."
            )
        return (
            f"{where}: Newton's method found no finite solution. Use a smaller tau, and check that "
            "f is defined for every u and does not make the solution blow up."
        )


def compile_solver(problem: Problem, width: int) -> None:
    entry_point("advance", width)
    _addresses(problem)


def state_bytes(grid: Grid) -> int:
    return 8 * _LAYERS * (grid.n + 2) * LANES


def _addresses(problem: Problem) -> tuple[int, int]:
    return coefficient_address(problem.f.tree, True), coefficient_address(problem.sigma.tree, False)


@lru_cache(maxsize=128)
def _setup(problem: Problem, grid: Grid) -> tuple[tuple[int, int], Floats, Floats]:
    """What every group on a grid shares: f and σ, U⁰, and the pivots of I + τA²."""
    initial = problem.u0(grid.nodes[1:-1])
    if not np.isfinite(initial).all():
        bad = grid.nodes[1:-1][~np.isfinite(initial)][0]
        raise InputError(
            f"u0: {problem.u0} is not finite at x = {bad:.6g}, a node of the grid n = {grid.n}. "
            "Use a u0 that is finite on (0, pi)."
        )
    # With f′ = 0 the pivot blocks of kernels/sweeps.py multiply like complex numbers.
    diagonal, inverse = complex(2, -(grid.h**2) / math.sqrt(grid.tau)), 0j
    pivots = np.empty((grid.n - 1, 2))
    for row in pivots:
        inverse = 1 / (diagonal - inverse)
        row[:] = inverse.real, inverse.imag
    return _addresses(problem), initial, pivots
