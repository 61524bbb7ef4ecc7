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
from chfdm_cli.studies.density.lines import Lines
from chfdm_cli.studies.density.target import refuse_if_constant

# Closer together where Z is likely.
FIRST_NODES = np.array([-5, -3.55, -2.45, -1.55, -0.75, 0, 0.75, 1.55, 2.45, 3.55, 5])
_ROUNDS, _MOST_NODES = 12, 256
# Sample k may have this share of the sampling error of k samples. So the tolerance tightens as
# a run grows, yet no sample depends on the total count.
_ERROR_SHARE, _LEAST_COUNT, _LEAST_TOLERANCE = 0.5, 256, 1e-6
_PILOT_LOCK = threading.Lock()


class Sampler:
    """Runs a pilot on separate noise once, then makes any sample's curves."""

    def __init__(self, config: Config, grids: Sequence[Grid]) -> None:
        chosen = directions(config, grids)
        self._lines = Lines(config, grids, chosen, pilot=False)
        plain, _, first = _first_solves(Lines(config, grids, chosen, pilot=True), np.arange(LANES))
        refuse_if_constant(config, plain[:, -1])
        curves = Curves(np.full(LANES, len(FIRST_NODES)), np.tile(FIRST_NODES, LANES), first[:, -1])
        edges = cell_edges([curves])
        densities = cell_densities(conditional_cdfs(curves, edges), edges)
        self._typical_slope = curves.typical_slope()
        # The L¹ sampling error of one sample.
        self._spread = np.abs(densities - densities.mean(axis=0)).mean(axis=0).sum() * cell_width(
            edges
        )

    def curves(self, wanted: range) -> Batch:
        samples = np.array(wanted)
        plain, own_z, values = _first_solves(self._lines, samples)
        tolerances = _ERROR_SHARE * self._spread / np.sqrt(np.maximum(samples, _LEAST_COUNT))
        tolerances = np.maximum(tolerances, _LEAST_TOLERANCE)
        owners = np.repeat(np.arange(len(samples)), len(FIRST_NODES))
        z = np.tile(FIRST_NODES, len(samples))
        for _ in range(_ROUNDS):
            new_owners, new_z = self._splits(np.bincount(owners), z, values, tolerances)
            if not len(new_z):
                break
            shifts = new_z[:, None] - own_z[new_owners]
            values = np.concatenate(
                [values, self._lines.solve(samples[new_owners], shifts[:, None])[:, 0]]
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
        working_bytes=working_bytes(grids, 1 + len(FIRST_NODES))
        + 8 * 10 * node_steps,  # and the pilot's
    )


def _first_solves(lines: Lines, samples: Integers) -> tuple[Floats, Floats, Floats]:
    """The plain values and Z as (sample, grid), and the first nodes' values as (node, grid)."""
    own_z = lines.own_z(samples)
    to_nodes = FIRST_NODES[:, None] - own_z[:, None]
    values = lines.solve(samples, np.pad(to_nodes, ((0, 0), (1, 0), (0, 0))))
    return values[:, 0], own_z, values[:, 1:].reshape(-1, own_z.shape[1])
