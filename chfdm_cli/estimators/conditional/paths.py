"""Conditional paths: a sample solved again with its normals ξ moved to ξ + s·d, for several s.

Conditional Monte Carlo needs u(t, x) as a function of Z = ξ·d, for a unit vector d, with the rest
of the noise held fixed. The *shift* s = z − ξ·d gives the path on which Z = z.

d is zero before a last *window* of steps, which may be the whole path. So each path is solved once
up to there, as a *trunk*, and only then splits into one *branch* for each s. A sample may have
several coupled paths, on several grids (see noise.py), and each grid has its own d.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.estimators.conditional.direction import Direction
from chfdm_cli.estimators.conditional.noise import CoupledNoise, by_path
from chfdm_cli.simd.blocks import aligned_empty, aligned_zeros
from chfdm_cli.solvers.driver import Driver
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.solvers.tracker import Store, at_points

MOST_CACHED_NORMALS = 2**22  # 32 MB. A window with more is drawn again for each solve.


def window_normals(noise: CoupledNoise, start: int) -> int:
    """About how many normals one sample has, in the steps from `start`."""
    cells = math.prod(noise.problem.noise.sheet_shape(noise.finest))
    return len(noise.weights) * cells * (noise.steps - start)


def add_projections(normals: Floats, direction: Floats, totals: Floats) -> None:
    """Add ξ·direction to each lane's total, for these normals (step, block, cell, lane)."""
    entry_point("project", normals.shape[3])(normals, direction, totals)


class ConditionalPaths:
    """Those of one group of `samples`. The window starts at the finest grid's step `start`.

    Making it solves the trunks. Where a method takes `rows`, they pick some of the samples by their
    places in the group, and may repeat them.
    """

    def __init__(
        self,
        noise: CoupledNoise,
        place: tuple[float, ...],
        directions: Sequence[Direction],
        start: int,
        samples: Integers,
    ) -> None:
        self.directions, self.samples = directions, samples
        self._noise, self._place = noise, place
        self._window_starts = [noise.step_on(grid, start) for grid in noise.grids]
        self._trunks = noise.steppers(samples)
        self._is_cached = window_normals(noise, start) * len(samples) <= MOST_CACHED_NORMALS
        self._cached_chunks: list[tuple[int, Floats]] = []
        self.z = self._solve_trunks()  # each path's unshifted Z = ξ·d, as (sample, path)

    def _solve_trunks(self) -> Floats:
        """Pass once over the noise: solve up to the window, and sum ξ·d within it."""
        z = [aligned_zeros(_lane_count(trunk)) for trunk in self._trunks]
        next_steps = self._window_starts.copy()
        for index, before, within in self._split_chunks(self.samples):
            if len(before):
                self._trunks[index].advance(before)
            if len(within):
                steps = slice(next_steps[index], next_steps[index] + len(within))
                add_projections(within, self.directions[index].unit[steps], z[index])
                next_steps[index] = steps.stop
                if self._is_cached:
                    self._cached_chunks.append((index, _aligned_copy(within)))
        return by_path(z, len(self.samples))

    def solve(self, shifts: Floats, rows: Integers | None = None) -> Floats:
        """u(t, x) for each of the `shifts`. Both are (sample, path, branch)."""
        count, _, branches = shifts.shape
        steppers, first_path = self.branched(branches, rows), 0
        for stepper, direction in zip(steppers, self.directions, strict=True):
            paths = _lane_count(stepper) // (count * branches)  # of a sample, on this grid
            on_this_grid = shifts[:, first_path : first_path + paths]
            stepper.shift_noise(direction.unit, on_this_grid.T.ravel())
            first_path += paths
        stores = [
            Store(one.grid, [self._noise.t], at_points(one.grid, *self._place)) for one in steppers
        ]
        drivers = [Driver(one, [store]) for one, store in zip(steppers, stores, strict=True)]
        for index, normals in self.window_chunks(rows):
            drivers[index].advance(normals)
        return by_path([one.values().reshape(branches, -1).T for one in stores], count)

    def branched(self, branches: int, rows: Integers | None = None) -> list[Stepper]:
        """For each grid, so many copies of its trunks. The lanes run as (branch, path, sample)."""
        return [
            trunk.of_lanes(np.tile(self._lanes(index, rows), branches))
            for index, trunk in enumerate(self._trunks)
        ]

    def window_chunks(self, rows: Integers | None = None) -> Iterator[tuple[int, Floats]]:
        """The window's unshifted normals, as `CoupledNoise.chunks` gives them."""
        if not self._is_cached:
            samples = self.samples if rows is None else self.samples[rows]
            for index, _, within in self._split_chunks(samples):
                if len(within):
                    yield index, within
        elif rows is None:
            yield from self._cached_chunks
        else:
            for index, normals in self._cached_chunks:
                yield index, _gathered(normals, self._lanes(index, rows))

    def _split_chunks(self, samples: Integers) -> Iterator[tuple[int, Floats, Floats]]:
        """Draw each chunk, and give its grid's index, its steps before the window and the rest."""
        steps_to_window = self._window_starts.copy()
        for index, normals in self._noise.chunks(samples):
            cut = min(steps_to_window[index], len(normals))
            steps_to_window[index] -= cut
            yield index, normals[:cut], normals[cut:]

    def _lanes(self, index: int, rows: Integers | None) -> Integers:
        """Where those samples' paths lie in the trunks of one grid."""
        lanes = np.arange(_lane_count(self._trunks[index]))
        if rows is None:
            return lanes
        return lanes.reshape(-1, len(self.samples))[:, rows].ravel()


def _lane_count(stepper: Stepper) -> int:
    return len(stepper.samples)


def _gathered(normals: Floats, lanes: Integers) -> Floats:
    """The normals (step, block, cell, lane) of these lanes, packed into blocks again."""
    steps, _, cells, width = normals.shape
    block, lane = np.divmod(lanes.reshape(-1, 1, width), width)
    places = (block * cells + np.arange(cells)[:, None]) * width + lane  # within one step
    packed = aligned_empty(steps, *places.shape)
    # With the default mode, NumPy would fill a buffer first.
    return np.take(normals.reshape(steps, -1), places, axis=1, out=packed, mode="clip")


def _aligned_copy(values: Floats) -> Floats:
    copy = aligned_empty(*values.shape)
    copy[:] = values
    return copy
