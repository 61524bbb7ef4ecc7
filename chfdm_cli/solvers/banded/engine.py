"""Hands a group of samples to the compiled step."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import to_modes
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.blocks import LANES, aligned_zeros
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.banded.tuning import tuning
from chfdm_cli.solvers.engine import Engine, Failure
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.kernels.constants import LAYERS, OLD, PLACE, RIGHT_SIDE
from chfdm_cli.solvers.modal.transforms import Transforms, fourier_tables


class Banded(Engine):
    def __init__(self, problem: Problem, grid: Grid, initial: Floats, width: int) -> None:
        self._problem, self._grid, noise = problem, grid, problem.noise
        share = grid.method.scheme.implicit_share
        on_modes = not grid.method.is_banded
        self._tuning = tuning(problem, grid)
        variant = problem.equation.conserved or on_modes, grid.boundary.wraps, noise.on_faces
        self._variant = *variant, share > 0, on_modes, self._tuning.is_cubic
        self._thorough = not self._tuning.is_cubic
        self._advance = entry_point("advance", width, *self._variant, self._thorough)
        # Only a step on modes reads the tables, and any others have the same types.
        self._tables = fourier_tables(grid.boundary, grid.n if on_modes else 2)
        self._sigma = coefficient(problem.sigma.tree)
        self._f = coefficient(problem.f.tree, share > 0) if self._thorough else self._sigma
        self._state = aligned_zeros(*grid.own_shape, len(initial))
        self._state[grid.inner] = initial.T
        self._kept = aligned_zeros(grid.shape[0] * (on_modes or 0 < share < 1), len(initial))
        if on_modes:
            self._kept[:] = to_modes(grid, initial).T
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

    def carried(self) -> dict[str, Floats]:
        return {"state": self._state.copy(), "kept": self._kept.copy()}

    def resume(self, carried: Mapping[str, Floats]) -> None:
        self._state[:], self._kept[:] = carried["state"], carried["kept"]

    @cached_property
    def _transforms(self) -> Transforms:
        return Transforms(self._grid)

    def _spread(self, normals: Floats) -> Floats:
        noise = self._problem.noise
        return noise.spread_columns(
            self._grid, normals, lambda v: self._transforms.columns_from_modes(v)
        )

    def advance(
        self, normals: Floats, first_step: int, shift: tuple[Floats, Floats] | None, history: Floats
    ) -> None:
        grid, noise = self._grid, self._problem.noise
        first_cell = noise.first_column(grid)
        direction, amounts = np.empty((len(normals), 0)), np.empty(0)
        if shift is not None:
            direction = self._spread(shift[0].T)[first_cell:].T.copy()
            amounts = shift[1]
        normals = self._spread(normals)

        def from_block(first_block: int) -> tuple[int, int, int]:
            step, block, failed_lanes, held = self._advance(
                self._state,
                self._kept,
                self._work,
                self._tuning.factors,
                normals,
                direction,
                amounts,
                history,
                (self._f.addresses, self._sigma.addresses),
                (first_step, first_block, first_cell, grid.boundary.walls),
                self._tuning.parameters,
                self._tables,
            )
            self.held |= bool(held)
            return step, block, failed_lanes

        step, block, failed_lanes = from_block(0)
        if failed_lanes and not self._thorough:
            self._become_thorough()
            step, block, failed_lanes = from_block(block)
        if failed_lanes:
            lane = (failed_lanes & -failed_lanes).bit_length() - 1
            before, b = self._work[[OLD, RIGHT_SIDE], 1 : 1 + grid.shape[0], lane]
            place = block * self._work.shape[2] + lane
            raise Failure(first_step + step, place, before, bool(np.isfinite(b).all()))

    def _become_thorough(self) -> None:
        self._f, self._thorough = coefficient(self._problem.f.tree, True), True
        self._advance = entry_point("advance", self._work.shape[2], *self._variant, True)
