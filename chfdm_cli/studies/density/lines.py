"""Solves along lines in the noise: ξ + s·d, for a sample's normals ξ and a fixed direction d."""

from collections.abc import Iterator, Sequence

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.grid import Grid
from chfdm_cli.simd.blocks import LANES, aligned_empty, aligned_zeros
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.noise import Sheet, group_size, groups
from chfdm_cli.solvers.stepper import Stepper, block_width
from chfdm_cli.studies.density.direction import steps_needed
from chfdm_cli.studies.density.fan import Fan
from chfdm_cli.studies.density.target import density_probe


class Lines:
    """The lines of one sheet, on every grid at once. Each grid has a direction of its own."""

    def __init__(
        self, config: Config, grids: Sequence[Grid], directions: Sequence[Floats], pilot: bool
    ) -> None:
        self._grids, self._directions = grids, directions
        self._width = block_width(grids[-1], LANES)
        self._sheet, self._steps = (
            Sheet(config.problem, config.seed, grids[-1], pilot),
            steps_needed(config, grids),
        )
        self._probes = [density_probe(config, grid) for grid in grids]

    def own_z(self, samples: Integers) -> Floats:
        """Each sample's Z = ξ·d, as (sample, grid)."""
        found = np.empty((len(samples), len(self._grids)))
        for place, lanes in self._groups(samples):
            totals, done = aligned_zeros(len(self._grids), len(lanes)), [0] * len(self._grids)
            for level, normals in self._sheet.coupled(samples[lanes], self._grids, self._steps):
                direction = self._directions[level][done[level] : done[level] + len(normals)]
                entry_point("project", self._width)(normals, direction, totals[level])
                done[level] += len(normals)
            found[place] = totals.T[: place.stop - place.start]
        return found

    def solve(self, samples: Integers, shifts: Floats) -> Floats:
        """u(t, x) for each s in `shifts` (sample, shift, grid). A sample's noise is drawn once."""
        values = np.empty(shifts.shape)
        for place, lanes in self._groups(samples):
            fans = [
                Fan(
                    self._sheet.stepper(samples[lanes], grid),
                    self._probes[level],
                    self._directions[level],
                    shifts[lanes, :, level],
                    start=0,
                )
                for level, grid in enumerate(self._grids)
            ]
            for level, normals in self._sheet.coupled(samples[lanes], self._grids, self._steps):
                fans[level].advance(normals)
            values[place] = np.stack([fan.values() for fan in fans], -1)[: place.stop - place.start]
        return values

    def _groups(self, samples: Integers) -> Iterator[tuple[slice, Integers]]:
        return groups(len(samples), group_size(self._sheet.grid), self._width)


class WindowLines(Lines):
    """The lines of some increasing `samples` on one grid, with d cut to the steps from `start`.

    It solves up to there once, and keeps the states and the window's noise.
    """

    def __init__(
        self,
        config: Config,
        grids: Sequence[Grid],
        directions: Sequence[Floats],
        pilot: bool,
        start: int,
        samples: Integers,
    ) -> None:
        super().__init__(config, grids, directions, pilot)
        (self._grid,), (direction,) = grids, directions
        direction = np.pad(direction[start:], ((start, 0), (0, 0)))
        self._direction = direction / (np.sqrt(np.sum(direction**2)) or 1)
        self._start, self._samples = start, samples
        self._states = np.empty((len(samples), *self._grid.shape))
        self._noise = np.empty((self._steps - start, direction.shape[1], len(samples)))
        for place, lanes in self._groups(samples):
            stepper, step, used = self._sheet.stepper(samples[lanes]), 0, place.stop - place.start
            for normals in self._sheet.chunks(samples[lanes], self._steps):
                early, late = np.split(normals, [max(start - step, 0)])
                if len(early):
                    stepper.advance(early)
                step += len(normals)
                if len(late):
                    kept = late.swapaxes(1, 2).reshape(len(late), -1, len(lanes))
                    span = slice(step - start - len(late), step - start)
                    self._noise[span, :, place] = kept[:, : direction.shape[1], :used]
            self._states[place] = self._grid.unknowns(np.moveaxis(stepper.state, -1, 0))[:used]

    def own_z(self, samples: Integers) -> Floats:
        found, window = np.empty((len(samples), 1)), self._direction[self._start :]
        for place, lanes in self._groups(samples):
            totals = aligned_zeros(len(lanes))
            entry_point("project", self._width)(self._normals(samples[lanes]), window, totals)
            found[place, 0] = totals[: place.stop - place.start]
        return found

    def solve(self, samples: Integers, shifts: Floats) -> Floats:
        values = np.empty(shifts.shape)
        for place, lanes in self._groups(samples):
            own, sheet = samples[lanes], self._sheet
            states = self._states[self._samples.searchsorted(own)]
            trunk = Stepper(sheet.problem, self._grid, own, sheet.source, states)
            trunk.step = self._start
            fan = Fan(trunk, self._probes[0], self._direction, shifts[lanes, :, 0], self._start)
            fan.advance(self._normals(own))
            values[place, :, 0] = fan.values()[: place.stop - place.start]
        return values

    def _normals(self, samples: Integers) -> Floats:
        steps, cells, _ = self._noise.shape
        chosen = self._noise.take(self._samples.searchsorted(samples), axis=2)
        normals = aligned_empty(steps, len(samples) // self._width, cells, self._width)
        normals[:] = chosen.reshape(steps, cells, -1, self._width).swapaxes(1, 2)
        return normals
