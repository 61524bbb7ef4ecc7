"""The engine for a line: it holds a group of samples, and hands their steps to a kernel.

A kernel stops at the first step that it cannot solve. The engine then tries, in this order:

1. the same kernel with its fallback methods, if it was compiled without them;
2. `BarrierNewton` in NumPy, for that one step of the failed samples, if f has barriers. The
   kernel's descent can stall at a barrier. That method does not, but is slower on a line.

If neither helps, the step is a `Failure`.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import to_modes
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.blocks import LANES, aligned_zeros
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.engine import Accelerator, Failure, NoiseShift, Support
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.fast.line.kernels.arguments import (
    LAYERS,
    OLD,
    RIGHT_SIDE,
    SITES,
    TRANSFORM,
    Outcome,
    U,
)
from chfdm_cli.solvers.fast.line.parameters import choose_kernel, is_banded
from chfdm_cli.solvers.implicit.barrier import BarrierNewton
from chfdm_cli.solvers.implicit.equation import ImplicitEquation
from chfdm_cli.solvers.transforms.compiled import Transforms
from chfdm_cli.solvers.transforms.tables import fourier_tables

_ARRAYS_PER_SAMPLE = 3  # of a state's size


class _Steps(NamedTuple):
    """Steps for the kernel to take, as in `Engine.advance`. The normals are already coloured."""

    first: int
    normals: Floats
    shift_direction: Floats
    shift_amounts: Floats
    history: Floats

    def after(self, step: int) -> "_Steps":
        rest = slice(step + 1, None)
        return _Steps(
            self.first + step + 1,
            self.normals[rest],
            self.shift_direction[rest],
            self.shift_amounts,
            self.history[rest],
        )


class LineEngine(Accelerator):
    sample_axis = -1
    support = Support(
        dimension=1,
        terms=frozenset(
            {
                "f",
                "potential",
                "cutoff",
                "sigma",
                "u0",
                "equation",
                "domain",
                "kappa",
                "mobility",
                "noise",
            }
        ),
        equations=frozenset({"cahn-hilliard", "allen-cahn"}),
        boundaries=frozenset({"dirichlet", "neumann", "periodic"}),
        noises=frozenset({"white", "conservative", "coloured"}),
        schemes=frozenset({"backward-euler", "crank-nicolson", "semi-implicit", "exponential"}),
    )

    @classmethod
    def suits(cls, problem: Problem, grid: Grid) -> bool:
        """A step that is not banded must be explicit."""
        return is_banded(grid) or not grid.method.scheme.implicit_share

    def __init__(self, problem: Problem, grid: Grid, initial: Floats, width: int) -> None:
        (axis,) = grid.axes
        self._problem, self._grid, self._width = problem, grid, width
        self._inner = axis.inner
        self._choice = choose_kernel(problem, grid)
        self._sigma = coefficient(problem.sigma.tree)
        self._load_kernel(self._choice.options)
        self._state = aligned_zeros(axis.node_count, len(initial))
        self._state[self._inner] = initial.T
        memory = _first_memory(problem, grid, initial)
        self._memory = aligned_zeros(len(memory), len(initial))
        self._memory[:] = memory
        # A layer has a ghost row at each end. f and σ work on LANES numbers at a time, so they
        # may run past it.
        self._work = aligned_zeros(_layers(grid), axis.n + 2 + LANES // width, width)
        sites = problem.noise.sites(grid, 0)["x"]
        self._work[SITES, 1 : 1 + len(sites)] = sites[:, None]

    def _load_kernel(self, options: dict[str, bool]) -> None:
        self._kernel = entry_point(self._choice.name, self._width, **options)
        self._lacks_fallback = options.get("with_fallback") is False
        if self._lacks_fallback:  # it computes its cubic itself, and never calls f
            self._f = self._sigma
        else:
            with_slope = self._grid.method.scheme.implicit_share > 0
            self._f = coefficient(self._problem.f.tree, with_slope)

    @classmethod
    def working_bytes(cls, problem: Problem, grid: Grid, samples: int) -> float:
        return 8 * (grid.n + 2) * (_layers(grid) * LANES + _ARRAYS_PER_SAMPLE * samples)

    @property
    def state(self) -> Floats:
        return self._state

    def solver_state(self) -> dict[str, Floats]:
        """Checkpoints call the memory "kept"."""
        return {"state": self._state.copy(), "kept": self._memory.copy()}

    def resume(self, solver_state: Mapping[str, Floats]) -> None:
        self._state[:] = solver_state["state"]
        self._memory[:] = solver_state["kept"]

    def advance(
        self, normals: Floats, first_step: int, shift: NoiseShift | None, history: Floats
    ) -> None:
        direction, amounts = np.empty((len(normals), 0)), np.empty(0)
        if shift is not None:
            first_cell = self._choice.parameters.first_cell
            direction = self._colour(shift.direction.T)[first_cell:].T.copy()
            amounts = shift.amounts
        steps = _Steps(first_step, self._colour(normals), direction, amounts, history)
        blocks = self._state.shape[1] // self._width

        outcome = self._run_kernel(steps, 0, blocks)
        if outcome.failed_lanes and self._lacks_fallback:
            self._load_kernel(dict(self._choice.options, with_fallback=True))
            outcome = self._run_kernel(steps, outcome.block, blocks)
        while outcome.failed_lanes:
            self._finish_block(steps, outcome)
            outcome = self._run_kernel(steps, outcome.block + 1, blocks)

    def _run_kernel(self, steps: _Steps, first_block: int, stop_block: int) -> Outcome:
        outcome: Outcome = self._kernel(
            state=self._state,
            memory=self._memory,
            work=self._work,
            normals=steps.normals,
            shift_direction=steps.shift_direction,
            shift_amounts=steps.shift_amounts,
            history=steps.history,
            first_step=steps.first,
            first_block=first_block,
            stop_block=stop_block,
            f=self._f.addresses,
            sigma=self._sigma.addresses,
            parameters=self._choice.parameters,
            constants=self._choice.constants,
        )
        self.held |= outcome.held
        return outcome

    def _finish_block(self, steps: _Steps, outcome: Outcome) -> None:
        """Take one block from a step that the kernel has just failed to the end of `steps`."""
        block = outcome.block
        samples = slice(block * self._width, (block + 1) * self._width)
        while outcome.failed_lanes:
            self._state[self._inner, samples] = self._solve_failed_lanes(steps, outcome)
            if len(self._memory):  # Crank–Nicolson's b
                self._memory[:, samples] = self._layer(RIGHT_SIDE)
            if len(steps.history):
                steps.history[outcome.step, :, samples] = self._state[:, samples]
            steps = steps.after(outcome.step)
            outcome = self._run_kernel(steps, block, block + 1)

    def _solve_failed_lanes(self, steps: _Steps, outcome: Outcome) -> Floats:
        """The block's unknowns after the step that the kernel has just failed."""
        u, before, b = self._layer(U), self._layer(OLD), self._layer(RIGHT_SIDE)
        for lane in range(self._width):
            if not (outcome.failed_lanes >> lane) & 1:
                continue
            u[:, lane] = self._solve_at_barriers(before[:, lane], b[:, lane])
            if not np.isfinite(u[:, lane]).all():
                raise Failure(
                    step=steps.first + outcome.step,
                    lane=outcome.block * self._width + lane,
                    before=before[:, lane],
                    kick_is_finite=bool(np.isfinite(b[:, lane]).all()),
                )
        return u

    def _solve_at_barriers(self, guess: Floats, b: Floats) -> Floats:
        """One sample's step by `BarrierNewton`, or NaN if that does not apply or fails."""
        if not self._choice.parameters.has_barriers:
            return np.full(len(b), np.nan)
        with np.errstate(all="ignore"):
            values, _ = self._barrier_newton(np.array([guess]), self._transforms.to_modes(b[None]))
        self.held |= self._barrier_newton.held
        return np.asarray(values[0])

    def _layer(self, index: int) -> Floats:
        """A copy of one layer of the scratch space, as (unknown, lane)."""
        return self._work[index, 1 : 1 + self._grid.shape[0]].copy()

    def _colour(self, normals: Floats) -> Floats:
        return self._problem.noise.colour_columns(self._grid, normals, self._columns_from_modes)

    def _columns_from_modes(self, amplitudes: Floats) -> Floats:
        """Only coloured noise calls this, so only it pays for the transforms' tables."""
        return self._transforms.columns_from_modes(amplitudes)

    @cached_property
    def _transforms(self) -> Transforms:
        return Transforms(self._grid)

    @cached_property
    def _barrier_newton(self) -> BarrierNewton:
        length = self._grid.method.scheme.implicit_share * self._grid.tau
        return BarrierNewton(ImplicitEquation(self._problem, self._grid, length, self._transforms))


def _layers(grid: Grid) -> int:
    """Of the scratch space. A step on the modes ends with as many as its transform needs."""
    if is_banded(grid):
        return LAYERS
    (axis,) = grid.axes
    return TRANSFORM + math.ceil(fourier_tables(axis.boundary, axis.n).scratch_rows / axis.n)


def _first_memory(problem: Problem, grid: Grid, initial: Floats) -> Floats:
    """What a step that ended at u₀ would have handed on. It broadcasts to (unknown, sample)."""
    if not is_banded(grid):
        all_alike = initial.strides[0] == 0  # one u₀ has been broadcast
        return to_modes(grid, initial[:1] if all_alike else initial).T
    if grid.method.scheme.name == "crank-nicolson":  # b = U + ½τBμ(U)
        mu = drift_tree(problem)(initial) - problem.kappa * grid.laplacian(initial)
        b_mu = problem.mobility * (-grid.laplacian(mu) if problem.equation.conserved else mu)
        return np.asarray(initial + 0.5 * grid.tau * b_mu).T
    return np.empty((0, 1))
