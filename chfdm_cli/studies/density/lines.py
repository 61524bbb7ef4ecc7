"""Solves along lines in the noise: ξ + s·d, for a sample's normals ξ and a fixed direction d."""

from collections.abc import Iterator, Sequence

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.grid import Grid
from chfdm_cli.simd.blocks import LANES, aligned_zeros
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.noise import Sheet, group_size, groups
from chfdm_cli.solvers.recorder import Recorder
from chfdm_cli.solvers.stepper import block_width
from chfdm_cli.studies.density.direction import steps_needed
from chfdm_cli.studies.density.target import density_probe


class Lines:
    """The lines of one sheet, on every grid at once. Each grid has a direction of its own."""

    def __init__(
        self, config: Config, grids: Sequence[Grid], directions: Sequence[Floats], pilot: bool
    ) -> None:
        self._grids, self._directions = grids, directions
        self._width = block_width(config.problem, grids[-1], LANES)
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
            repeated, recorders = np.tile(samples[lanes], shifts.shape[1]), []
            for level, grid in enumerate(self._grids):
                stepper = self._sheet.stepper(repeated, grid)
                stepper.shift_noise(self._directions[level], shifts[lanes, :, level].T.ravel())
                recorders.append(Recorder(stepper, self._probes[level]))
            for level, normals in self._sheet.coupled(samples[lanes], self._grids, self._steps):
                recorders[level].advance(normals)
            found = np.array([recorder.values().reshape(-1, len(lanes)) for recorder in recorders])
            values[place] = found.T[: place.stop - place.start]
        return values

    def _groups(self, samples: Integers) -> Iterator[tuple[slice, Integers]]:
        return groups(len(samples), group_size(self._sheet.grid), self._width)
