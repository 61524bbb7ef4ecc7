"""Finds each sample's g(z) = u(t, x) at the noise ξ⊥ + z·d, adding nodes until it is known well."""

import threading
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.grid import Grid
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.statistics.conditional import (
    cell_densities,
    cell_edges,
    cell_width,
    conditional_cdfs,
)
from chfdm_cli.statistics.curves import Curves
from chfdm_cli.studies.base import working_bytes
from chfdm_cli.studies.density.direction import directions, steps_needed
from chfdm_cli.studies.density.lines import Lines, WindowLines
from chfdm_cli.studies.density.target import refuse_if_constant

# Closer together where Z is likely. A ladder's distances need the tails less than a density does.
FIRST_NODES = np.array([-5, -3.55, -2.45, -1.55, -0.75, 0, 0.75, 1.55, 2.45, 3.55, 5])
_LADDER_NODES = np.array([-4.2, -2.5, -1.9, -1.15, -0.68, 0, 0.68, 1.15, 1.9, 2.5, 4.2])
_ROUNDS, _MOST_NODES = 12, 256
# Sample k may have this share of the sampling error of k samples. So the tolerance tightens as
# a run grows, yet no sample depends on the total count.
_ERROR_SHARE, _LEAST_COUNT, _LEAST_TOLERANCE = 0.5, 256, 1e-6
_HELD_NORMALS = 1e7  # of a batch's windows
_PILOT_LOCK = threading.Lock()


class Sampler:
    """Runs a pilot on separate noise once, then makes any sample's curves."""

    def __init__(self, config: Config, grids: Sequence[Grid], start: int) -> None:
        self._setting, self._start = (config, grids, _directions(config, tuple(grids))), start
        self._nodes = FIRST_NODES if len(grids) == 1 else _LADDER_NODES
        plain, curves = self._pilot(start, LANES)
        refuse_if_constant(config, plain)
        self._typical_slope = curves.typical_slope()
        # The L¹ sampling error of one sample.
        self.spread = float(np.abs(_deviations(curves)).mean(axis=0).sum())

    def pilot_spread(self, start: int, count: int) -> float:
        """As `spread`, by the root mean square, which still grows when the laws seldom overlap."""
        curves = self._pilot(start, count)[1]
        if not curves.typical_slope() > 1e-6 * np.ptp(curves.u):  # no noise acts in the window
            return np.inf
        return float(np.sqrt(np.mean(_deviations(curves) ** 2, axis=0)).sum())

    def _pilot(self, start: int, count: int) -> tuple[Floats, Curves]:
        samples = np.arange(count)
        plain, _, first = _first_solves(self._lines(True, start, samples), samples, self._nodes)
        counts, z = np.full(count, len(self._nodes)), np.tile(self._nodes, count)
        return plain[:, -1], Curves(counts, z, first[:, -1])

    def _lines(self, pilot: bool, start: int, samples: Integers) -> Lines:
        if start:
            return WindowLines(*self._setting, pilot, start, samples)
        return Lines(*self._setting, pilot)

    def curves(self, wanted: range) -> Batch:
        samples = np.array(wanted)
        lines = self._lines(False, self._start, samples)
        plain, own_z, values = _first_solves(lines, samples, self._nodes)
        tolerances = _ERROR_SHARE * self.spread / np.sqrt(np.maximum(samples, _LEAST_COUNT))
        tolerances = np.maximum(tolerances, _LEAST_TOLERANCE)
        owners = np.repeat(np.arange(len(samples)), len(self._nodes))
        z = np.tile(self._nodes, len(samples))
        for _ in range(_ROUNDS):
            new_owners, new_z = self._splits(np.bincount(owners), z, values, tolerances)
            if not len(new_z):
                break
            shifts = new_z[:, None] - own_z[new_owners]
            values = np.concatenate(
                [values, lines.solve(samples[new_owners], shifts[:, None])[:, 0]]
            )
            owners, z = np.append(owners, new_owners), np.append(z, new_z)
            order = np.lexsort((z, owners))
            owners, z, values = owners[order], z[order], values[order]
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


def sampler(config: Config, grids: Sequence[Grid], start: int = 0) -> Sampler:
    """`start` is the first step of the direction's window."""
    with _PILOT_LOCK:
        return _cached_sampler(config, tuple(grids), start)


_cached_sampler = lru_cache(maxsize=2)(Sampler)
_directions = lru_cache(maxsize=2)(directions)


def _deviations(curves: Curves) -> Floats:
    """Of each sample's mass in each cell, from the average."""
    edges = cell_edges([curves])
    densities = cell_densities(conditional_cdfs(curves, edges), edges)
    return np.asarray((densities - densities.mean(axis=0)) * cell_width(edges))


def sampling_cost(config: Config, grids: Sequence[Grid], start: int = 0) -> Cost:
    """Before refinement, which adds solves where g is steep."""
    node_steps = sum(grid.node_steps for grid in grids) * steps_needed(config, grids) / grids[-1].m
    share = 1 - start / max(steps_needed(config, grids), 1)
    return Cost(
        node_steps=(1 + share * len(FIRST_NODES)) * node_steps,
        stored_bytes=8 * (len(FIRST_NODES) + 1) * (len(grids) + 2),
        working_bytes=working_bytes(grids, 1 + len(FIRST_NODES))
        + bool(start) * 8 * max(3 * LANES * node_steps * share, _HELD_NORMALS)
        + 8 * 10 * node_steps,  # and the pilot's
    )


def _first_solves(lines: Lines, samples: Integers, nodes: Floats) -> tuple[Floats, Floats, Floats]:
    """The plain values and Z as (sample, grid), and the first nodes' values as (node, grid)."""
    own_z = lines.own_z(samples)
    to_nodes = nodes[:, None] - own_z[:, None]
    values = lines.solve(samples, np.pad(to_nodes, ((0, 0), (1, 0), (0, 0))))
    return values[:, 0], own_z, values[:, 1:].reshape(-1, own_z.shape[1])
