"""Hands a group of samples to the compiled step."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.drift import barriers, drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import to_modes
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.blocks import LANES, aligned_zeros
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.engine import Accelerator, Failure, NoiseShift, Support
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.fast.line.tuning import is_banded, tuning
from chfdm_cli.solvers.implicit.barrier import BarrierNewton
from chfdm_cli.solvers.implicit.equation import ImplicitEquation
from chfdm_cli.solvers.kernels.constants import LAYERS, OLD, PLACE, RIGHT_SIDE, U
from chfdm_cli.solvers.transforms.compiled import Transforms, fourier_tables


@dataclass(frozen=True)
class _Steps:
    """Steps for the kernel to take, as in `Engine.advance`."""

    first: int
    normals: Floats
    direction: Floats
    amounts: Floats
    history: Floats


class LineEngine(Accelerator):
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
    def suits(cls, grid: Grid) -> bool:
        """A step that is not banded must be explicit, and needs a compiled transform."""
        if is_banded(grid):
            return True
        explicit = not grid.method.scheme.implicit_share
        return explicit and fourier_tables(grid.boundary, grid.n) is not None

    def __init__(self, problem: Problem, grid: Grid, initial: Floats, width: int) -> None:
        self._problem, self._grid, noise = problem, grid, problem.noise
        share = grid.method.scheme.implicit_share
        on_modes = not is_banded(grid)
        self._tuning = tuning(problem, grid)
        variant = problem.equation.conserved or on_modes, grid.boundary.wraps, noise.on_faces
        self._variant = *variant, share > 0, on_modes, self._tuning.is_cubic
        self._thorough = not self._tuning.is_cubic
        self._advance = entry_point("advance", width, *self._variant, self._thorough)
        # Only a step on modes reads the tables, and any others have the same types.
        self._tables = fourier_tables(grid.boundary, grid.n if on_modes else 2)
        self._sigma = coefficient(problem.sigma.tree)
        self._f = coefficient(problem.f.tree, share > 0) if self._thorough else self._sigma
        self._state = aligned_zeros(*grid.node_shape, len(initial))
        self._state[grid.inner] = initial.T
        self._kept = aligned_zeros(grid.shape[0] * (on_modes or 0 < share < 1), len(initial))
        if on_modes:
            distinct = initial if initial.strides[0] else initial[:1]  # one u₀ is broadcast
            self._kept[:] = to_modes(grid, distinct).T
        elif len(self._kept):  # the b of a step that would have ended at u₀
            mu = drift_tree(problem)(initial) - problem.kappa * grid.laplacian(initial)
            pull = problem.mobility * (-grid.laplacian(mu) if problem.equation.conserved else mu)
            self._kept[:] = (initial + share * grid.tau * pull).T
        # f and σ work in whole vectors, so they may run past the last unknown.
        self._work = aligned_zeros(LAYERS, grid.n + 2 + LANES // width, width)
        sites = noise.sites(grid, 0)["x"]
        self._work[PLACE, 1 : 1 + len(sites)] = sites[:, None]

    @classmethod
    def working_bytes(cls, grid: Grid, samples: int) -> float:
        return 8 * (grid.n + 2) * (LAYERS * LANES + 3 * samples)

    @property
    def state(self) -> Floats:
        return self._state

    def solver_state(self) -> dict[str, Floats]:
        return {"state": self._state.copy(), "kept": self._kept.copy()}

    def resume(self, solver_state: Mapping[str, Floats]) -> None:
        self._state[:], self._kept[:] = solver_state["state"], solver_state["kept"]

    @cached_property
    def _transforms(self) -> Transforms:
        return Transforms(self._grid)

    def _spread(self, normals: Floats) -> Floats:
        noise = self._problem.noise
        return noise.colour_columns(
            self._grid, normals, lambda v: self._transforms.columns_from_modes(v)
        )

    def advance(
        self, normals: Floats, first_step: int, shift: NoiseShift | None, history: Floats
    ) -> None:
        direction, amounts = np.empty((len(normals), 0)), np.empty(0)
        if shift is not None:
            first_cell = self._problem.noise.first_column(self._grid)
            direction = self._spread(shift[0].T)[first_cell:].T.copy()
            amounts = shift[1]
        steps = _Steps(first_step, self._spread(normals), direction, amounts, history)
        step, block, failed_lanes = self._take(steps, self._state, self._kept, 0)
        if failed_lanes and not self._thorough:
            self._become_thorough()
            step, block, failed_lanes = self._take(steps, self._state, self._kept, block)
        while failed_lanes:
            self._finish_block(steps, step, block, failed_lanes)
            step, block, failed_lanes = self._take(steps, self._state, self._kept, block + 1)

    def _take(
        self, steps: _Steps, state: Floats, kept: Floats, first_block: int
    ) -> tuple[int, int, int]:
        """Run the kernel. Return the step, the block and a bit for each lane of a failure."""
        first_cell = self._problem.noise.first_column(self._grid)
        step, block, failed_lanes, held = self._advance(
            state,
            kept,
            self._work,
            self._tuning.factors,
            steps.normals,
            steps.direction,
            steps.amounts,
            steps.history,
            (self._f.addresses, self._sigma.addresses),
            (steps.first, first_block, first_cell, self._grid.boundary.walls),
            self._tuning.parameters,
            self._tables,
        )
        self.held |= bool(held)
        return step, block, failed_lanes

    def _finish_block(self, steps: _Steps, step: int, block: int, failed_lanes: int) -> None:
        """Take one block on from a step that the kernel failed, through the rest of `steps`."""
        width = self._work.shape[2]
        lanes, noise_block = (
            slice(block * width, (block + 1) * width),
            block % steps.normals.shape[1],
        )
        state, kept = aligned_zeros(len(self._state), width), aligned_zeros(len(self._kept), width)
        normals = aligned_zeros(len(steps.normals), 1, *steps.normals.shape[2:])
        normals[:, 0] = steps.normals[:, noise_block]
        history = aligned_zeros(len(steps.history), len(state), width)
        first_failed = step
        while failed_lanes:
            state[self._grid.inner] = self._rescued(steps.first + step, block, failed_lanes)
            kept[:] = self._work[RIGHT_SIDE, 1 : 1 + len(kept)]
            history[step : step + 1] = state
            step += 1
            rest = _Steps(
                steps.first + step,
                normals[step:],
                steps.direction[step:],
                steps.amounts[lanes],
                history[step:],
            )
            taken, _, failed_lanes = self._take(rest, state, kept, 0)
            step += taken
        self._state[:, lanes], self._kept[:, lanes] = state, kept
        if len(history):
            steps.history[first_failed:, :, lanes] = history[first_failed:]

    def _rescued(self, step: int, block: int, failed_lanes: int) -> Floats:
        """The unknowns after the step that the kernel has just failed, or else raise a Failure.

        Its descent can stall at barriers of f, or leave an unknown stuck at one. `BarrierNewton`
        is slower on a line, but does neither.
        """
        u, before, b = self._work[[U, OLD, RIGHT_SIDE], 1 : 1 + self._grid.shape[0]]
        width = u.shape[1]
        for lane in (lane for lane in range(width) if failed_lanes >> lane & 1):
            u[:, lane] = np.nan
            if self._newton is not None:
                with np.errstate(all="ignore"):
                    modes = self._transforms.to_modes(b.T[[lane]])
                    u[:, lane] = self._newton(before.T[[lane]], modes)[0]
                self.held |= self._newton.held
            if not np.isfinite(u[:, lane]).all():
                kick_is_finite = bool(np.isfinite(b[:, lane]).all())
                raise Failure(step, block * width + lane, before[:, lane], kick_is_finite)
        return np.asarray(u)

    @cached_property
    def _newton(self) -> BarrierNewton | None:
        tau = self._grid.method.scheme.implicit_share * self._grid.tau
        if tau and barriers(drift_tree(self._problem)):
            return BarrierNewton(ImplicitEquation(self._problem, self._grid, tau, self._transforms))
        return None

    def _become_thorough(self) -> None:
        self._f, self._thorough = coefficient(self._problem.f.tree, True), True
        self._advance = entry_point("advance", self._work.shape[2], *self._variant, True)
