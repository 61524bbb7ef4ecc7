"""The coupling of multilevel Monte Carlo: the noise of a coarse path and two antithetic fine ones.

A sample of a level's correction is ½(Q(fine⁺) + Q(fine⁻)) − Q(coarse), for the quantity of interest
Q. The closer the paths, the less it varies. Yet each path by itself must have independent standard
normals, or the sum over the levels would not telescope.

Noise is drawn by mode. One coarse step is two fine ones. A mode that decays by e⁻ᶻ in a fine step
gathers e⁻ᶻξ₁ + ξ₂ from their normals ξ₁ and ξ₂. So with (a, b) = (e⁻ᶻ, 1)/√(1 + e⁻²ᶻ), we draw two
independent normals S (the sum) and D (the detail), and rotate them:

    ξ₁ = aS + bD,      ξ₂ = bS − aD,      so that      aξ₁ + bξ₂ = S.

The coarse path takes S, and with the exponential scheme the linear parts of the two grids then
agree exactly. It sees neither D nor the modes beyond its grid. Those take opposite signs in the
antithetic pair, so their first-order effect cancels.

Level 0 has no coarse path, and its pair's normals are ξ and −ξ.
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

_PAIR = 2  # the antithetic paths
_SUM_STREAM, _DETAIL_STREAM = 0, 1
# These three affect only the speed.
_GROUP_VALUES = 2**14  # of a group's states: enough to hide Python's share, few enough to be cached
_MOST_BLOCKS = 128  # in a group
_CHUNK_VALUES = 2**15  # of noise, which passes through NumPy many times, so is cut small


@dataclass(frozen=True)
class Coupling(CoupledNoise):
    """Its `grids` are (coarse, fine), or one grid on level 0. Its paths are in the same order."""

    @property
    def has_coarse_path(self) -> bool:
        return len(self.grids) > 1

    @property
    def weights(self) -> Floats:
        return np.array([-1, 0.5, 0.5] if self.has_coarse_path else [0.5, 0.5])

    @property
    def node_steps(self) -> int:
        """The work of solving each of a sample's paths once."""
        return _PAIR * self.finest.node_steps + sum(grid.node_steps for grid in self.grids[:-1])

    @property
    def group_size(self) -> int:
        blocks = _GROUP_VALUES // (_PAIR * math.prod(self.finest.shape) * self.width)
        return self.width * int(np.clip(blocks, 1, _MOST_BLOCKS))

    def steppers(self, samples: Integers) -> list[Stepper]:
        pair = self._stepper(self.finest, np.tile(samples, _PAIR))
        return [self._stepper(self.grids[0], samples), pair] if self.has_coarse_path else [pair]

    def _stepper(self, grid: Grid, lanes: Integers) -> Stepper:
        problem = with_averaged_sigma(self.problem, grid)
        return Stepper(problem, grid, lanes, self.source, _projected_u0(self.problem, grid))

    def chunks(self, samples: Integers) -> Iterator[tuple[int, Floats]]:
        all_sums = self._normals_by_mode(samples, _SUM_STREAM)
        if not self.has_coarse_path:
            for normals in all_sums:
                yield 0, self._on_cells(self.finest, np.concatenate([normals, -normals], axis=1))
            return
        coarse, fine = self.grids
        coarse_modes = [slice(count) for count in coarse.cell_shape]
        a, b = self.rotation()
        all_details = self._normals_by_mode(samples, _DETAIL_STREAM)
        for sums, details in zip(all_sums, all_details, strict=True):
            shared = np.zeros(sums.shape)  # what the coarse path sees of S
            trailing(shared, *coarse_modes)[...] = trailing(sums, *coarse_modes)
            unshared = sums - shared
            steps, blocks, *lanes_and_modes = sums.shape
            # (coarse step, fine step within it, path of the pair, block, lane, modes…)
            pair = np.empty((steps, 2, _PAIR, blocks, *lanes_and_modes))
            for fine_step, (of_sum, of_detail) in enumerate([(a, b), (b, -a)]):
                common, antithetic = of_sum * shared, of_sum * unshared + of_detail * details
                np.add(common, antithetic, out=pair[:, fine_step, 0])
                np.subtract(common, antithetic, out=pair[:, fine_step, 1])
            yield 0, self._on_cells(coarse, trailing(sums, *coarse_modes))
            yield 1, self._on_cells(fine, pair.reshape(2 * steps, _PAIR * blocks, *lanes_and_modes))

    def _normals_by_mode(self, samples: Integers, stream: int) -> Iterator[Floats]:
        """Chunks of (coarse step, block, lane, fine modes…), with a slot for each fine cell."""
        grid = replace(self.finest, m=self.grids[0].m)
        # A seed of its own makes each level and stream independent of the others.
        name = f"{self.seed} {[(one.n, one.m) for one in self.grids]} {stream}"
        seed = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])
        slots = math.prod(grid.cell_shape)
        for chunk in Sheet(self.problem, seed, grid, self.pilot).chunks(samples):
            for normals in np.array_split(chunk, min(len(chunk), 1 + chunk.size // _CHUNK_VALUES)):
                by_mode = np.ascontiguousarray(normals[:, :, :slots].swapaxes(2, 3))
                yield by_mode.reshape(*by_mode.shape[:3], *grid.cell_shape)

    def rotation(self) -> tuple[Floats, Floats]:
        """a and b, for each slot of a mode."""
        fine, problem = self.finest, self.problem
        decay = np.ones(fine.cell_shape)
        decay[problem.noise.mode_slots(fine)] = np.exp(-fine.tau * problem.relaxation_rates(fine))
        length = np.hypot(decay, 1)
        return decay / length, 1 / length

    def _on_cells(self, grid: Grid, by_mode: Floats) -> Floats:
        """From (step, block, lane, modes…) to a stepper's (step, block, cell, lane).

        The map is orthogonal, so independent standard normals stay so.
        """
        noise = self.problem.noise
        steps, blocks, width = by_mode.shape[:3]
        if self.problem.is_noiseless:  # they are all zero
            by_cell = by_mode
        else:
            by_cell = noise.from_slots(grid, by_mode, Transforms(grid).from_modes)
        by_cell = by_cell.reshape(steps, blocks, width, -1).swapaxes(2, 3)
        normals = aligned_empty(steps, blocks, math.prod(noise.sheet_shape(grid)), width)
        normals[:, :, : math.prod(grid.cell_shape)] = by_cell
        return normals


@lru_cache(maxsize=32)
def _projected_u0(problem: Problem, grid: Grid) -> Floats:
    return values_on(grid, initial_amplitudes(problem))
