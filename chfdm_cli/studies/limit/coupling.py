"""The noise of one level: a pair of mirrored paths on its grid, and one on the coarser grid.

Noise is drawn by mode. In two fine steps a mode gathers e⁻ᶻξ₁ + ξ₂, so that sum, scaled to unit
variance, is the coarse step's normal, and the linear parts of the two grids agree exactly. All that
the coarse grid does not see takes opposite signs in the pair, so its first-order effect cancels.
Each path by itself has independent standard normals.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from chfdm_cli.arrays import Floats, Integers, trailing
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.results.layout import text_hash
from chfdm_cli.simd.blocks import aligned_empty
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.studies.limit.series import initial_series

_MIRRORED = 2


@dataclass(frozen=True)
class Coupling:
    """Without a coarse grid, the pair's noises are each other's negatives."""

    problem: Problem
    seed: int
    fine: Grid
    coarse: Grid | None = None
    pilot: bool = False

    @property
    def grids(self) -> list[Grid]:
        return [self.fine, self.coarse] if self.coarse else [self.fine]

    @property
    def weights(self) -> Floats:
        """Of a sample's paths, in the level's correction."""
        return np.array([0.5, 0.5, -1][: 1 + len(self.grids)])

    @property
    def node_steps(self) -> int:
        return self.fine.node_steps + sum(grid.node_steps for grid in self.grids)

    def steppers(self, lanes: Integers) -> list[Stepper]:
        """One for each grid. The fine one has the lanes, and then their mirror images."""
        source = "pilot sample" if self.pilot else "sample"
        return [
            Stepper(self.problem, grid, own, source, initial_series(self.problem, grid))
            for grid, own in zip(self.grids, (np.tile(lanes, _MIRRORED), lanes), strict=False)
        ]

    def by_path(self, found: list[Floats]) -> Floats:
        """From a row for each lane of each stepper to (sample, path, …)."""
        return np.stack([*np.split(found[0], _MIRRORED), *found[1:]], axis=1)

    def chunks(self, lanes: Integers) -> Iterator[list[Floats]]:
        """The normals (step, block, cell, lane) of each stepper, over one span of time."""
        fine, coarse = self.fine, self.coarse
        if coarse is None:
            for seen in self._modal(lanes, 0):
                yield [self._on_cells(fine, np.concatenate([seen, -seen], axis=1))]
            return
        shared = (slice(0, coarse.n),) * fine.dimension
        early, late = self._step_weights()
        for seen, detail in zip(self._modal(lanes, 0), self._modal(lanes, 1), strict=True):
            common = np.zeros(seen.shape)
            trailing(common, *shared)[...] = trailing(seen, *shared)
            new, (steps, blocks, *rest) = seen - common, seen.shape
            pair = np.empty((steps, 2, _MIRRORED, blocks, *rest))
            for half, (weight, other) in enumerate(((early, late), (late, -early))):
                even, odd = weight * common, weight * new + other * detail
                np.add(even, odd, out=pair[:, half, 0])
                np.subtract(even, odd, out=pair[:, half, 1])
            yield [
                self._on_cells(fine, pair.reshape(2 * steps, _MIRRORED * blocks, *rest)),
                self._on_cells(coarse, trailing(seen, *shared)),
            ]

    def _modal(self, lanes: Integers, part: int) -> Iterator[Floats]:
        """Normals (coarse step, block, lane, slots…), independent of any other level's."""
        grid = replace(self.fine, m=self.grids[-1].m)
        name = f"{self.seed} {[(one.n, one.m) for one in self.grids]} {part}"
        sheet = Sheet(self.problem, int(text_hash(name)[:16], 16), grid, self.pilot)
        for normals in sheet.chunks(lanes):
            slots = np.ascontiguousarray(normals[:, :, : grid.n**grid.dimension].swapaxes(2, 3))
            yield slots.reshape(*slots.shape[:3], *[grid.n] * grid.dimension)

    def _step_weights(self) -> tuple[Floats, Floats]:
        fine, problem = self.fine, self.problem
        decay = np.ones((fine.n,) * fine.dimension)
        rates = -problem.mobilities(fine) * problem.kappa * fine.eigenvalues
        decay[problem.noise.mode_slots(fine)] = np.exp(-fine.tau * rates)
        return decay / np.hypot(decay, 1), 1 / np.hypot(decay, 1)

    def _on_cells(self, grid: Grid, slots: Floats) -> Floats:
        noise, leading = self.problem.noise, slots.shape[:3]
        if not self.problem.is_noiseless:
            slots = noise.from_slots(grid, slots)
        normals = aligned_empty(*leading[:2], math.prod(noise.sheet_shape(grid)), leading[2])
        normals[:, :, : grid.n**grid.dimension] = slots.reshape(*leading, -1).swapaxes(2, 3)
        return normals
