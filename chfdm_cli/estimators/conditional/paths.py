"""Conditional paths: a sample's solution with its noise ξ moved to ξ + s·d, for several s.

The direction d is zero until a last window of steps. So each path is solved once up to there, and
only then branches, into one path for each s.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.estimators.conditional.direction import Direction
from chfdm_cli.estimators.conditional.noise import CoupledNoise, by_path, states_of
from chfdm_cli.simd.blocks import aligned_empty, aligned_zeros
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.recorder import Probe, Recorder
from chfdm_cli.solvers.stepper import Stepper

KEPT_NORMALS = 2**22  # a window with more is drawn again for each solve


def window_normals(noise: CoupledNoise, start: int) -> int:
    """About how many one sample has, in the steps from `start`."""
    cells = math.prod(noise.problem.noise.sheet_shape(noise.finest))
    return len(noise.weights) * cells * (noise.steps - start)


class ConditionalPaths:
    """Those of one group of `samples`. The window starts at the finest grid's step `start`."""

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
        self._starts = [noise.step_on(grid, start) for grid in noise.grids]
        self._trunks = noise.steppers(samples)
        self._keeps_noise = window_normals(noise, start) * len(samples) <= KEPT_NORMALS
        self._kept: list[tuple[int, Floats]] = []
        totals = [aligned_zeros(trunk.state.shape[-1]) for trunk in self._trunks]
        steps = self._starts.copy()
        for index, before, within in self._drawn(samples):
            if len(before):
                self._trunks[index].advance(before)
            if len(within):
                unit = directions[index].unit[steps[index] : steps[index] + len(within)]
                entry_point("project", noise.width)(within, unit, totals[index])
                steps[index] += len(within)
                if self._keeps_noise:
                    self._kept.append((index, _aligned_copy(within)))
        self.z = by_path(totals, len(samples))  # each path's own Z = ξ·d, as (sample, path)

    def solve(self, shifts: Floats, rows: Integers | None = None) -> Floats:
        """u(t, x) for each s in `shifts` (sample, path, s), of all samples or of those `rows`."""
        count, _, branches = shifts.shape
        steppers, first_path = self.branched(branches, rows), 0
        for stepper, direction in zip(steppers, self.directions, strict=True):
            paths = stepper.state.shape[-1] // (count * branches)
            own_shifts = shifts[:, first_path : first_path + paths]
            stepper.shift_noise(direction.unit, own_shifts.T.ravel())
            first_path += paths
        recorders = [
            Recorder(stepper, Probe(stepper.grid, [self._noise.t], *self._place))
            for stepper in steppers
        ]
        for index, normals in self.window(rows):
            recorders[index].advance(normals)
        return by_path([one.values().reshape(branches, -1).T for one in recorders], count)

    def branched(self, branches: int, rows: Integers | None = None) -> list[Stepper]:
        """For each grid, so many copies of its paths as they stand at the window's start."""
        samples, steppers = self.samples if rows is None else self.samples[rows], []
        for index, trunk in enumerate(self._trunks):
            lanes = np.tile(self._lanes(index, rows), branches)
            all_alike = trunk.step == 0 and not trunk.problem.starts_at_random
            states = states_of(trunk)[0 if all_alike else lanes]
            names = np.resize(samples, len(lanes))
            steppers.append(Stepper(trunk.problem, trunk.grid, names, self._noise.source, states))
            steppers[-1].step = trunk.step
        return steppers

    def window(self, rows: Integers | None = None) -> Iterator[tuple[int, Floats]]:
        """The window's noise, as `CoupledNoise.chunks` gives it."""
        if not self._keeps_noise:
            drawn = self._drawn(self.samples if rows is None else self.samples[rows])
            return ((index, within) for index, _, within in drawn if len(within))
        if rows is None:
            return iter(self._kept)
        return ((index, _gathered(kept, self._lanes(index, rows))) for index, kept in self._kept)

    def _drawn(self, samples: Integers) -> Iterator[tuple[int, Floats, Floats]]:
        """Each chunk of noise, cut into its steps before the window and those within it."""
        until_window = self._starts.copy()
        for index, normals in self._noise.chunks(samples):
            cut = min(until_window[index], len(normals))
            until_window[index] -= cut
            yield index, normals[:cut], normals[cut:]

    def _lanes(self, index: int, rows: Integers | None) -> Integers:
        """Where those samples' paths lie in one grid's stepper."""
        lanes = np.arange(self._trunks[index].state.shape[-1])
        return lanes if rows is None else lanes.reshape(-1, len(self.samples))[:, rows].ravel()


def _gathered(normals: Floats, lanes: Integers) -> Floats:
    steps, _, cells, width = normals.shape
    chosen = normals[:, lanes // width, :, lanes % width]  # (lane, step, cell)
    return _aligned_copy(chosen.reshape(-1, width, steps, cells).transpose(2, 0, 3, 1))


def _aligned_copy(values: Floats) -> Floats:
    copy = aligned_empty(*values.shape)
    copy[:] = values
    return copy
