"""A group of samples on one grid, advanced by whichever engine suits its method."""

import math
from collections.abc import Mapping

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.errors import InputError
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.schemes import OwnScheme
from chfdm_cli.simd.blocks import aligned_zeros, width_for
from chfdm_cli.solvers.banded.engine import Banded
from chfdm_cli.solvers.engine import Engine, Failure
from chfdm_cli.solvers.failures import StepError, explanation, runaway, warn_of_range_end
from chfdm_cli.solvers.modal.engine import Modal
from chfdm_cli.solvers.modal.transforms import fourier_tables
from chfdm_cli.solvers.planar.engine import Planar

__all__ = ["StepError", "Stepper", "block_width", "engine_for"]

_NO_HISTORY = np.empty((0, 0, 0))


def engine_for(grid: Grid) -> type[Engine]:
    scheme = grid.method.scheme
    if isinstance(scheme, OwnScheme):
        return Modal
    if grid.dimension == 2:
        return Planar if Planar.suits(grid) else Modal
    if grid.method.is_banded:
        return Banded
    return Modal if scheme.implicit_share or not fourier_tables(grid.boundary, grid.n) else Banded


def block_width(grid: Grid, lanes: int) -> int:
    """The lanes of a block, to which a group is padded. A plane fills the vectors by itself."""
    return width_for(lanes) if grid.dimension == 1 else 1


class Stepper:
    """`samples` and `source` only name them in errors. `initial` is (sample, unknowns…)."""

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        samples: Integers,
        source: str = "sample",
        initial: Floats | None = None,
    ) -> None:
        self.problem, self.grid = problem, grid
        self.step = 0
        self._samples, self._source = samples, source
        self._shift: tuple[Floats, Floats] | None = None
        if initial is None:
            assert not problem.starts_at_random
            initial = problem.initial(grid)
        _refuse_unless_finite(problem, grid, initial)
        self._initial_size = float(np.abs(initial).max())
        initial = np.broadcast_to(initial, (len(samples), *grid.shape))
        self._engine = engine_for(grid)(problem, grid, initial, block_width(grid, len(samples)))

    @property
    def state(self) -> Floats:
        """(own points…, sample)."""
        return self._engine.state

    def carried(self) -> dict[str, Floats] | None:
        """All that the next step depends on, or None if plain arrays cannot hold it."""
        return self._engine.carried()

    def resume(self, step: int, carried: Mapping[str, Floats]) -> None:
        """Go on from where a stepper of the same samples was after `step` steps."""
        self.step = step
        self._engine.resume(carried)

    def shift_noise(self, direction: Floats, amounts: Floats) -> None:
        """From now on, add each sample's multiple of `direction` (step, cell) to its normals."""
        self._shift = direction, amounts

    def advance(self, normals: Floats, history: Floats = _NO_HISTORY) -> None:
        """Take each step of `normals` (step, block, cell, lane), which is Δβ/√τ."""
        shift = self._shift and (self._shift[0][self.step :][: len(normals)], self._shift[1])
        was_held = self._engine.held
        try:
            self._engine.advance(normals, self.step, shift, history)
            self.step += len(normals)
            if not self.grid.method.scheme.implicit_share:
                runaway(self.problem, self.grid, self._engine, self._initial_size, self.step)
        except Failure as failure:
            grid, step = self.grid, failure.step
            raise StepError(
                f"{self._source} {self._samples[failure.lane]} failed in the step from "
                f"t = {step * grid.tau:.6g} (step {step + 1} of {grid.m}, n = {grid.n}): "
                + explanation(self.problem, grid, failure, self._initial_size)
            ) from None
        if self._engine.held and not was_held:
            warn_of_range_end(self.problem)

    def trace(self, normals: Floats) -> Floats:
        """Advance, and return each new state (step, own points…, sample)."""
        history = aligned_zeros(len(normals), *self.grid.own_shape, len(self._samples))
        self.advance(normals, history)
        return history


def _refuse_unless_finite(problem: Problem, grid: Grid, initial: Floats) -> None:
    if math.isfinite(initial.sum()):
        return
    indices = np.argwhere(~np.isfinite(initial))[0][-grid.dimension :]
    place = ", ".join(f"{value:.6g}" for value in grid.nodes[grid.inner][indices])
    raise InputError(
        f"u0: {problem.u0} is not finite at {', '.join(grid.mesh())} = {place}, a node of the grid "
        f"n = {grid.n}. Use a u0 that is finite on the whole domain."
    )
