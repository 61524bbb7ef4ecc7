"""A block of samples on one grid, advanced by the compiled step."""

import math
from functools import lru_cache

import numpy as np

from chfdm_cli.config.schema import Equation
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.numerics.coefficients import coefficient_address
from chfdm_cli.numerics.entry_points import LANES, aligned_zeros, entry_point
from chfdm_cli.numerics.grid import Floats, Grid, Integers

_LAYERS = 10  # the state, and the scratch space of kernels/step.py


class StepError(RunError):
    """A step that has no solution, or none that Newton's method finds."""


class Stepper:
    """Holds the state of one lane for each entry of `samples`, which only name them in errors."""

    def __init__(
        self, equation: Equation, grid: Grid, samples: Integers, source: str = "sample"
    ) -> None:
        width = len(samples)
        self.grid = grid
        self.step = 0
        self._samples, self._source = samples, source
        self._advance = entry_point("advance", width)
        self._addresses, initial, self._pivots = _setup(equation, grid)
        self._parameters = (grid.h, grid.tau, equation.cutoff or math.inf)
        # f and σ work in whole vectors, so they may run past the last node.
        self._work = aligned_zeros(_LAYERS, grid.n + 1 + LANES // width, width)
        self._work[0, 1 : grid.n] = initial[:, None]
        self._no_history = np.empty((0, 0, width))

    @property
    def state(self) -> Floats:
        """A view of the current values (node, lane), the boundary included."""
        return self._work[0, : self.grid.n + 1]

    def advance(self, normals: Floats, history: Floats | None = None) -> None:
        """Take a step for each row of `normals` (step, cell, lane), which is Δβ/√τ.

        `history` (step, node, lane) receives the interior nodes of each new state.
        """
        kept = self._no_history if history is None else history
        done, failed_lanes = self._advance(
            self._work, self._pivots, normals, kept, self._addresses, self._parameters
        )
        self.step += done
        if failed_lanes:
            raise StepError(self._failure((failed_lanes & -failed_lanes).bit_length() - 1))

    def trace(self, normals: Floats) -> Floats:
        """Advance, and return each new state (step, node, lane)."""
        history = aligned_zeros(len(normals), *self.state.shape)
        self.advance(normals, history)
        return history

    def _failure(self, lane: int) -> str:
        grid = self.grid
        where = (
            f"{self._source} {self._samples[lane]} failed in the step from t = "
            f"{self.step * grid.tau:.6g} (step {self.step + 1} of {grid.m}, n = {grid.n})"
        )
        if not np.isfinite(self._work[2, 1 : grid.n, lane]).all():
            return (
                f"{where}: sigma(u) overflows or is undefined there. "
                "Use a sigma that is finite for "
                "every real u, such as sqrt(abs(u)) for sqrt(u), and preferably bounded."
            )
        return (
            f"{where}: Newton's method found no finite solution. Use a smaller tau. "
            "If the solution "
            "blows up, or leaves the range where f is defined, change f or set a cutoff."
        )


def compile_solver(equation: Equation, width: int) -> None:
    entry_point("advance", width)
    _addresses(equation)


def state_bytes(grid: Grid) -> int:
    return 8 * _LAYERS * (grid.n + 2) * LANES


def _addresses(equation: Equation) -> tuple[int, int]:
    return coefficient_address(equation.f.tree, True), coefficient_address(
        equation.sigma.tree, False
    )


@lru_cache(maxsize=128)
def _setup(equation: Equation, grid: Grid) -> tuple[tuple[int, int], Floats, Floats]:
    """What every block on a grid shares: f and σ, U⁰, and the pivots of I + τA²."""
    initial = equation.u0(grid.nodes[1:-1])
    if not np.isfinite(initial).all():
        bad = grid.nodes[1:-1][~np.isfinite(initial)][0]
        raise InputError(
            f"u0: {equation.u0} is not finite at x = {bad:.6g}, a node of the grid n = {grid.n}. "
            "Use a u0 that is finite on (0, pi)."
        )
    # With f′ = 0 the pivot blocks of kernels/sweeps.py multiply like complex numbers.
    diagonal, inverse = complex(2, -(grid.h**2) / math.sqrt(grid.tau)), 0j
    pivots = np.empty((grid.n - 1, 2))
    for row in pivots:
        inverse = 1 / (diagonal - inverse)
        row[:] = inverse.real, inverse.imag
    return _addresses(equation), initial, pivots
