"""Solves each sample along its line ξ⊥ + z·d in the noise, refining z until g(z) is known well."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from chfdm_cli.config.schema import Config
from chfdm_cli.numerics.entry_points import LANES, aligned_zeros, entry_point
from chfdm_cli.numerics.grid import Floats, Grid, Integers
from chfdm_cli.numerics.noise import Sheet, group_size, groups
from chfdm_cli.numerics.recorder import Probe, Recorder
from chfdm_cli.numerics.stepper import Stepper
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.statistics.conditional import cell_densities, cell_edges, conditional_cdfs
from chfdm_cli.statistics.curves import Curves
from chfdm_cli.studies.base import working_bytes
from chfdm_cli.studies.density.direction import directions, steps_needed
from chfdm_cli.studies.density.target import density_probe, refuse_if_constant

# Closer together where Z is likely.
FIRST_NODES = np.array([-5, -3.55, -2.45, -1.55, -0.75, 0, 0.75, 1.55, 2.45, 3.55, 5])
_ROUNDS, _MOST_NODES = 12, 256
# Sample k may have this share of the sampling error of k samples. So the tolerance tightens as
# a run grows, yet no sample depends on the total count.
_ERROR_SHARE, _LEAST_COUNT, _LEAST_TOLERANCE = 0.5, 256, 1e-6
_PILOT_LOCK = threading.Lock()


@dataclass(frozen=True)
class _Lines:
    """The lines of one sheet, on every grid at once."""

    config: Config
    sheet: Sheet
    grids: Sequence[Grid]
    directions: Sequence[Floats]

    @cached_property
    def _probes(self) -> list[Probe]:
        return [density_probe(self.config, grid) for grid in self.grids]

    @cached_property
    def _steps(self) -> int:
        return steps_needed(self.config, self.grids)

    def solve(self, samples: Integers, shifts: Floats | None) -> tuple[Floats, Floats]:
        """u(t, x) as (solve, grid), with each solve's noise moved by `shifts` (solve, grid).

        Without shifts, the second array is each sample's own Z.
        """
        values, own_z = np.empty((2, len(samples), len(self.grids)))
        for place, lanes in groups(len(samples), group_size(self.sheet.grid.n)):
            group = self._group(samples[lanes], None if shifts is None else shifts[lanes].T.copy())
            values[place], own_z[place] = (part.T[: place.stop - place.start] for part in group)
        return values, own_z

    def _group(self, samples: Integers, shifts: Floats | None) -> tuple[Floats, Floats]:
        config, count = self.config, len(self.grids)
        recorders = [
            Recorder(Stepper(config.equation, grid, samples, self.sheet.source), probe)
            for grid, probe in zip(self.grids, self._probes, strict=True)
        ]
        own_z, done = aligned_zeros(count, len(samples)), [0] * count
        for level, normals in self.sheet.coupled(samples, self.grids, self._steps):
            direction = self.directions[level][done[level] : done[level] + len(normals)]
            done[level] += len(normals)
            if shifts is None:
                entry_point("project", LANES)(normals, direction, own_z[level])
            else:
                entry_point("shift", LANES)(normals, direction, shifts[level])
            recorders[level].advance(normals)
        return np.array([recorder.values()[:, 0, 0] for recorder in recorders]), own_z


class Sampler:
    """Runs a pilot on separate noise once, then makes any sample's curves."""

    def __init__(self, config: Config, grids: Sequence[Grid]) -> None:
        chosen = directions(config, grids)
        self._lines = _Lines(config, Sheet(config.seed, grids[-1]), grids, chosen)
        pilot, samples = (
            _Lines(config, Sheet(config.seed, grids[-1], pilot=True), grids, chosen),
            np.arange(LANES),
        )
        plain, own_z = pilot.solve(samples, None)
        refuse_if_constant(config, plain[:, -1])
        owners, z = _first_nodes(LANES)
        values = pilot.solve(samples[owners], z[:, None] - own_z[owners])[0]
        curves = Curves(np.bincount(owners), z, values[:, -1])
        edges = cell_edges([curves])
        densities = cell_densities(conditional_cdfs(curves, edges), edges)
        self._typical_slope = curves.typical_slope()
        # The L¹ sampling error of one sample.
        self._spread = np.abs(densities - densities.mean(axis=0)).mean(axis=0).sum() * (
            edges[1] - edges[0]
        )

    def curves(self, wanted: range) -> Batch:
        samples = np.arange(wanted.start, wanted.stop)
        plain, own_z = self._lines.solve(samples, None)
        tolerances = _ERROR_SHARE * self._spread / np.sqrt(np.maximum(samples, _LEAST_COUNT))
        tolerances = np.maximum(tolerances, _LEAST_TOLERANCE)
        owners, z, values = np.empty(0, np.int64), np.empty(0), np.empty((0, plain.shape[1]))
        new_owners, new_z = _first_nodes(len(samples))
        for _ in range(1 + _ROUNDS):
            new_values = self._lines.solve(samples[new_owners], new_z[:, None] - own_z[new_owners])[
                0
            ]
            owners, z = np.append(owners, new_owners), np.append(z, new_z)
            order = np.lexsort((z, owners))
            owners, z, values = owners[order], z[order], np.concatenate([values, new_values])[order]
            new_owners, new_z = self._splits(np.bincount(owners), z, values, tolerances)
            if not len(new_z):
                break
        return {"plain": plain, "node_count": np.bincount(owners), "node_z": z, "node_u": values}

    def _splits(
        self, counts: Integers, z: Floats, values: Floats, tolerances: Floats
    ) -> tuple[Integers, Floats]:
        """The middles of the worst intervals of the samples that are not yet good enough."""
        levels = [Curves(counts, z, column) for column in values.T]
        errors = np.max([curves.interval_errors(self._typical_slope) for curves in levels], axis=0)
        owner, left = levels[0].owner, levels[0].left
        totals = np.bincount(owner, errors)
        unfinished = (totals > tolerances) & (counts < _MOST_NODES)
        split = unfinished[owner] & (errors >= (totals / counts)[owner])
        return owner[split], (z[left[split]] + z[left[split] + 1]) / 2


def sampler(config: Config, grids: Sequence[Grid]) -> Sampler:
    with _PILOT_LOCK:
        return _cached_sampler(config, tuple(grids))


_cached_sampler = lru_cache(maxsize=2)(Sampler)


def sampling_cost(config: Config, grids: Sequence[Grid]) -> Cost:
    """Before refinement, which adds solves where g is steep."""
    node_steps = sum(grid.node_steps for grid in grids) * steps_needed(config, grids) / grids[-1].m
    return Cost(
        node_steps=(1 + len(FIRST_NODES)) * node_steps,
        stored_bytes=8 * (len(FIRST_NODES) + 1) * (len(grids) + 2),
        working_bytes=working_bytes(grids) + 8 * 10 * node_steps,  # the pilot's averages
    )


def _first_nodes(count: int) -> tuple[Integers, Floats]:
    return np.repeat(np.arange(count), len(FIRST_NODES)), np.tile(FIRST_NODES, count)
