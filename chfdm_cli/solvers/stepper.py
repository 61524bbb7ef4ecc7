"""A group of samples on one grid, advanced by the quickest engine that supports its problem."""

import math
from collections.abc import Mapping

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.errors import InputError
from chfdm_cli.problem.excursion import wall_values
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.blocks import aligned_zeros, width_for
from chfdm_cli.solvers.engine import Accelerator, Engine, Failure, NoiseShift
from chfdm_cli.solvers.failures import StepError, check_for_blow_up, explanation, warn_of_range_end
from chfdm_cli.solvers.fast.line.engine import LineEngine
from chfdm_cli.solvers.fast.plane.engine import PlaneEngine
from chfdm_cli.solvers.fast.plane.implicit import ImplicitPlaneEngine
from chfdm_cli.solvers.general.engine import GeneralEngine

__all__ = ["ACCELERATORS", "StepError", "Stepper", "block_width", "engine_for"]

ACCELERATORS: tuple[type[Accelerator], ...] = (LineEngine, PlaneEngine, ImplicitPlaneEngine)
_NO_HISTORY = np.empty((0, 0, 0))


def engine_for(problem: Problem, grid: Grid) -> type[Engine]:
    for accelerator in ACCELERATORS:
        if accelerator.takes(problem.without_start, grid):
            return accelerator
    return GeneralEngine


def block_width(grid: Grid, samples: int) -> int:
    """How many samples make a block. A group is padded to whole blocks.

    On a line each sample is one lane of the processor's vectors. A row of a plane fills them by
    itself.
    """
    return width_for(samples) if grid.dimension == 1 else 1


class Stepper:
    """`initial` is (sample, unknowns…), or else u₀. `samples` and `source` name them in errors."""

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        samples: Integers,
        source: str = "sample",
        initial: Floats | None = None,
        engine: type[Engine] | None = None,
    ) -> None:
        self.problem, self.grid = problem, grid
        self.step = problem.first_step(grid)  # how many have been taken since t = 0
        self.samples, self._source = samples, source
        self._shift: NoiseShift | None = None
        self._walls = problem.walls(grid)
        if initial is None:
            assert not problem.starts_at_random
            initial = problem.initial(grid)
        _refuse_unless_finite(problem, grid, initial)
        self._initial_size = float(np.abs(initial).max())
        if self._walls is not None:
            self._initial_size = max(self._initial_size, np.abs(wall_values(problem, grid)).max())
        initial = np.broadcast_to(initial, (len(samples), *grid.shape))
        engine = engine or engine_for(problem, grid)
        self._engine = engine(problem.without_start, grid, initial, block_width(grid, len(samples)))

    @property
    def state(self) -> Floats:
        """u, as (nodes…, sample). The next step may overwrite it."""
        state = self._engine.state
        if self._walls is not None:
            self._walls.fill(np.moveaxis(state, -1, 0), self.step * self.grid.tau)
        return state

    def solver_state(self) -> dict[str, Floats] | None:
        """All that the next step depends on, or None if plain arrays cannot hold it."""
        return self._engine.solver_state()

    def solver_state_of(self, lanes: Integers) -> dict[str, Floats]:
        """That of these lanes alone. It is for our own schemes, whose state has no other axes."""
        state = self.solver_state()
        assert state is not None
        return {name: state[name].take(lanes, self._engine.sample_axis) for name in state}

    def resume(self, step: int, solver_state: Mapping[str, Floats]) -> None:
        """Go on from where a stepper of the same samples was after `step` steps."""
        self.step = step
        self._engine.resume(solver_state)

    def of_lanes(self, lanes: Integers) -> "Stepper":
        """A new stepper with copies of these lanes as they stand. A lane may be named twice.

        A scheme's step depends on u alone, so the copies go on as the originals would, to
        round-off. A user's scheme loses its memory.
        """
        u = self.grid.unknowns(np.moveaxis(self.state, -1, 0))
        all_alike = self.step == 0 and bool(np.all(u == u[0]))  # one u₀ is quicker to set up
        copies = Stepper(
            self.problem, self.grid, self.samples[lanes], self._source, u[0 if all_alike else lanes]
        )
        copies.step = self.step
        return copies

    def shift_noise(self, direction: Floats, amounts: Floats) -> None:
        """From now on, add each sample's multiple of `direction` (step, cell) to its normals."""
        self._shift = NoiseShift(direction, amounts)

    def advance(self, normals: Floats, history: Floats = _NO_HISTORY) -> None:
        """Take each step of `normals` (step, block, cell, lane), which is Δβ/√τ."""
        shift = self._shift.during(self.step, self.step + len(normals)) if self._shift else None
        was_held = self._engine.held
        try:
            self._engine.advance(normals, self.step, shift, history)
            self.step += len(normals)
            if self.problem.has_source or not self.grid.method.scheme.implicit_share:
                check_for_blow_up(
                    self.problem, self.grid, self._engine, self._initial_size, self.step
                )
        except Failure as failure:
            grid, step = self.grid, failure.step
            raise StepError(
                f"{self._source} {self.samples[failure.lane]} failed in the step from "
                f"t = {step * grid.tau:.6g} (step {step + 1} of {grid.m}, n = {grid.n}): "
                + explanation(self.problem, grid, failure, self._initial_size)
            ) from None
        if self._walls is not None and not self._walls.move and len(history):
            self._walls.fill(np.moveaxis(history, -1, 0), t=0.0)
        elif self._walls is not None:
            for step, state in enumerate(history, self.step + 1 - len(normals)):
                self._walls.fill(np.moveaxis(state, -1, 0), step * self.grid.tau)
        if self._engine.held and not was_held:
            warn_of_range_end(self.problem)

    def trace(self, normals: Floats) -> Floats:
        """Advance, and return each new state (step, nodes…, sample)."""
        history = aligned_zeros(len(normals), *self.grid.node_shape, len(self.samples))
        self.advance(normals, history)
        return history


def _refuse_unless_finite(problem: Problem, grid: Grid, initial: Floats) -> None:
    if math.isfinite(initial.sum()):
        return
    indices = np.argwhere(~np.isfinite(initial))[0][-grid.dimension :]
    place = (axis.unknown_points[index] for axis, index in zip(grid.axes, indices, strict=True))
    raise InputError(
        f"u0: {problem.u0} is not finite at {', '.join(grid.mesh())} = "
        f"{', '.join(f'{value:.6g}' for value in place)}, a node of the grid n = {grid.n}. "
        "Use a u0 that is finite on the whole domain."
    )
