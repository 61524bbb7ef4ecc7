"""Finds each sample's curves g(Z), adding nodes in Z until they are known well."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.estimators.conditional.cells import cell_edges
from chfdm_cli.estimators.conditional.curves import (
    QUINTIC,
    Curves,
    Rule,
    interval_errors,
    weighted_cdfs,
)
from chfdm_cli.estimators.conditional.direction import GreenFunction, directions, scheme_responses
from chfdm_cli.estimators.conditional.noise import CoupledNoise
from chfdm_cli.estimators.conditional.paths import KEPT_NORMALS, ConditionalPaths, window_normals
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.solvers.noise import groups

_ROUNDS, _MOST_NODES = 12, 256
# Sample k may have this share of the sampling error of k samples. So the tolerance tightens as
# a run grows, yet no sample depends on the total count.
_ERROR_SHARE, _LEAST_COUNT, _LEAST_TOLERANCE = 0.5, 256, 1e-6
_NEW_NODES_AT_ONCE = 8  # for each sample of a group, so that refining needs no more memory


@dataclass(frozen=True)
class Sampler:
    """It samples the law of u(noise.t, place). Every sample starts from the same `nodes` in Z."""

    noise: CoupledNoise
    place: tuple[float, ...]
    nodes: tuple[float, ...]
    rule: Rule = QUINTIC
    green_function: GreenFunction = scheme_responses
    start: int = 0  # the first step of the direction's window, on the finest grid

    def curves(self, samples: Sequence[int]) -> Iterator[tuple[ConditionalPaths, list[Curves]]]:
        """For each group of the samples: its paths, and the curves of each path."""
        for paths, used in self._groups(self.noise, samples):
            yield paths, self._refined(paths, self._first_curves(paths, used))

    def pilot_curves(self, count: int) -> list[Curves]:
        """Those of each path, on separate noise and at the first nodes alone."""
        found = [
            self._first_curves(paths, used)
            for paths, used in self._groups(self.noise.for_pilot(), range(count))
        ]
        return [Curves.joined(parts) for parts in zip(*found, strict=True)]

    @cached_property
    def pilot(self) -> Curves:
        """A few curves of the finest grid."""
        return self.pilot_curves(LANES)[-1]

    @cached_property
    def spread(self) -> float:
        """The L¹ sampling error of one of those."""
        return float(np.abs(mass_deviations([self.pilot], np.ones(1))).mean(axis=0).sum())

    @cached_property
    def _typical_slope(self) -> float:
        return self.pilot.typical_slope()

    def _groups(
        self, noise: CoupledNoise, samples: Sequence[int]
    ) -> Iterator[tuple[ConditionalPaths, int]]:
        """Each group's paths, and how many of its lanes are not spare."""
        size, width = noise.group_size, noise.width
        if self.start:  # drawing a whole path's noise again would cost more than its window does
            blocks = KEPT_NORMALS // (window_normals(noise, self.start) * width)
            size = min(size, width * max(blocks, 1))
        whole = directions(self.noise, self.place, self.green_function)
        confined = [
            direction.from_step(noise.step_on(grid, self.start))
            for grid, direction in zip(noise.grids, whole, strict=True)
        ]
        numbers = np.array(samples)
        for span, lanes in groups(len(samples), size, width):
            paths = ConditionalPaths(noise, self.place, confined, self.start, numbers[lanes])
            yield paths, span.stop - span.start

    def _first_curves(self, paths: ConditionalPaths, used: int) -> list[Curves]:
        values = paths.solve(np.array(self.nodes) - paths.z[..., None])[:used]
        counts, z = np.full(used, len(self.nodes)), np.tile(self.nodes, used)
        return [Curves(counts, z, u.ravel()) for u in values.swapaxes(0, 1)]

    def _refined(self, paths: ConditionalPaths, curves: list[Curves]) -> list[Curves]:
        """Halve the worst intervals of each sample, until its error in L¹ is within tolerance."""
        numbers = paths.samples[: len(curves[0].counts)]
        tolerances = _ERROR_SHARE * self.spread / np.sqrt(np.maximum(numbers, _LEAST_COUNT))
        tolerances = np.maximum(tolerances, _LEAST_TOLERANCE)
        for _ in range(_ROUNDS):
            owners, z = self._new_nodes(curves, tolerances)
            if not len(z):
                break
            values = np.empty((len(z), len(curves)))
            at_once = _NEW_NODES_AT_ONCE * len(paths.samples)
            for span, lanes in groups(len(z), at_once, self.noise.width):
                shifts = z[lanes, None] - paths.z[owners[lanes]]
                solved = paths.solve(shifts[..., None], owners[lanes])
                values[span] = solved[: span.stop - span.start, :, 0]
            curves = [one.with_nodes(owners, z, u) for one, u in zip(curves, values.T, strict=True)]
        return curves

    def _new_nodes(self, curves: list[Curves], tolerances: Floats) -> tuple[Integers, Floats]:
        """The middles of the intervals with more than their share of an error that is too large."""
        errors, shared = interval_errors(curves, self._typical_slope, self.rule), curves[0]
        totals = np.bincount(shared.owner, errors)
        unfinished = (totals > tolerances) & (shared.counts < _MOST_NODES)
        split = unfinished[shared.owner] & (errors >= (totals / shared.counts)[shared.owner])
        left = shared.left[split]
        return shared.owner[split], (shared.z[left] + shared.z[left + 1]) / 2


def mass_deviations(curves: Sequence[Curves], weights: Floats) -> Floats:
    """Of each sample's mass in each cell, from the average over the samples."""
    masses = np.diff(weighted_cdfs(curves, weights, cell_edges(curves)))
    return np.asarray(masses - masses.mean(axis=0))
