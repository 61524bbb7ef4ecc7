"""The noise of one level: one path on the coarser grid, and an antithetic pair on its own.

Noise is drawn by mode. In two fine steps a mode gathers e⁻ᶻξ₁ + ξ₂, so that sum, scaled to unit
variance, is the coarse step's normal, and the linear parts of the two grids agree exactly. All that
the coarse grid does not see takes opposite signs in the pair, so its first-order effect cancels.
Each path by itself has independent standard normals.
"""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats, Integers, trailing
from chfdm_cli.estimators.conditional.noise import CoupledNoise
from chfdm_cli.estimators.multilevel.averaged_sigma import with_averaged_sigma
from chfdm_cli.estimators.multilevel.series import initial_amplitudes, values_on
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.blocks import aligned_empty
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.solvers.transforms.compiled import Transforms

_PAIR = 2
_GROUP_VALUES = 2**14  # of a group's states: they hide Python's share, and stay in the cache
_MOST_BLOCKS = 128
_CHUNK_VALUES = 2**15  # of noise, which passes through NumPy many times, so is cut small


@dataclass(frozen=True)
class Coupling(CoupledNoise):
    """Level 0 has no coarser grid, and its pair's noises are each other's negatives."""

    @property
    def weights(self) -> Floats:
        """The correction is the pair's mean, minus the coarse path."""
        return np.array([-1, 0.5, 0.5] if len(self.grids) > 1 else [0.5, 0.5])

    @property
    def node_steps(self) -> int:
        """Of one sample."""
        return self.finest.node_steps + sum(grid.node_steps for grid in self.grids)

    @property
    def group_size(self) -> int:
        blocks = _GROUP_VALUES // (_PAIR * math.prod(self.finest.shape) * self.width)
        return self.width * int(np.clip(blocks, 1, _MOST_BLOCKS))

    def steppers(self, samples: Integers) -> list[Stepper]:
        steppers = []
        for index, grid in enumerate(self.grids, 1):
            lanes = np.tile(samples, _PAIR) if index == len(self.grids) else samples
            problem, initial = with_averaged_sigma(self.problem, grid), _initial(self.problem, grid)
            steppers.append(Stepper(problem, grid, lanes, self.source, initial))
        return steppers

    def chunks(self, samples: Integers) -> Iterator[tuple[int, Floats]]:
        if len(self.grids) == 1:
            for normals in self._by_mode(samples, stream=0):
                yield 0, self._on_cells(self.finest, np.concatenate([normals, -normals], axis=1))
            return
        coarse, fine = self.grids
        shared_modes = (slice(0, coarse.n),) * fine.dimension
        early, late = self._step_weights()
        for sums, details in zip(self._by_mode(samples, 0), self._by_mode(samples, 1), strict=True):
            shared = np.zeros(sums.shape)
            trailing(shared, *shared_modes)[...] = trailing(sums, *shared_modes)
            unshared, (steps, blocks, *rest) = sums - shared, sums.shape
            # A rotation takes each mode's sum and detail to the normals of its two fine steps.
            pair = np.empty((steps, 2, _PAIR, blocks, *rest))
            for half, (of_sum, of_detail) in enumerate(((early, late), (late, -early))):
                common, opposed = of_sum * shared, of_sum * unshared + of_detail * details
                np.add(common, opposed, out=pair[:, half, 0])
                np.subtract(common, opposed, out=pair[:, half, 1])
            yield 0, self._on_cells(coarse, trailing(sums, *shared_modes))
            yield 1, self._on_cells(fine, pair.reshape(2 * steps, _PAIR * blocks, *rest))

    def _by_mode(self, samples: Integers, stream: int) -> Iterator[Floats]:
        """Normals (coarse step, block, lane, modes…), independent of any other level's."""
        grid = replace(self.finest, m=self.grids[0].m)
        name = f"{self.seed} {[(one.n, one.m) for one in self.grids]} {stream}"
        seed = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])
        sheet = Sheet(self.problem, seed, grid, self.pilot)
        for chunk in sheet.chunks(samples):
            for normals in np.array_split(chunk, min(len(chunk), 1 + chunk.size // _CHUNK_VALUES)):
                modes = np.ascontiguousarray(normals[:, :, : grid.n**grid.dimension].swapaxes(2, 3))
                yield modes.reshape(*modes.shape[:3], *[grid.n] * grid.dimension)

    def _step_weights(self) -> tuple[Floats, Floats]:
        """(e⁻ᶻ, 1), scaled to length 1, for each mode."""
        fine, problem = self.finest, self.problem
        decay = np.ones((fine.n,) * fine.dimension)
        decay[problem.noise.mode_slots(fine)] = np.exp(-fine.tau * problem.relaxation_rates(fine))
        return decay / np.hypot(decay, 1), 1 / np.hypot(decay, 1)

    def _on_cells(self, grid: Grid, by_mode: Floats) -> Floats:
        noise, (steps, blocks, width) = self.problem.noise, by_mode.shape[:3]
        by_cell = by_mode
        if not self.problem.is_noiseless:
            by_cell = noise.from_slots(grid, by_mode, Transforms(grid).from_modes)
        normals = aligned_empty(steps, blocks, math.prod(noise.sheet_shape(grid)), width)
        by_cell = by_cell.reshape(steps, blocks, width, -1)
        normals[:, :, : grid.n**grid.dimension] = by_cell.swapaxes(2, 3)
        return normals


@lru_cache(maxsize=32)
def _initial(problem: Problem, grid: Grid) -> Floats:
    return values_on(grid, initial_amplitudes(problem))
