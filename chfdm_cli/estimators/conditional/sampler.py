"""Draws the samples of conditional Monte Carlo, by adaptive interpolation.

A sample is a curve g(Z): the value of u(t, x) as a function of one standard normal Z, with the rest
of the noise held fixed. Each node in Z costs a solve. So every sample starts from the same few
nodes, and intervals are halved only where the interpolant's law is too inaccurate.

That error is a bias, and must stay under the sampling error, which is e/√N for N samples with the
L¹ error e each. So sample number k gets the tolerance

    _ERROR_SHARE · e/√k.

It tightens as a run grows, yet no sample depends on N, so a run can be extended.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.estimators.conditional.cells import uniform_edges
from chfdm_cli.estimators.conditional.curves import (
    QUINTIC,
    Curves,
    InterpolationRule,
    interval_errors,
    weighted_cdfs,
)
from chfdm_cli.estimators.conditional.direction import GreenFunction, directions, scheme_responses
from chfdm_cli.estimators.conditional.noise import CoupledNoise
from chfdm_cli.estimators.conditional.paths import (
    MOST_CACHED_NORMALS,
    ConditionalPaths,
    window_normals,
)
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.solvers.noise import groups

_ERROR_SHARE = 0.5  # the mean of 1/√k up to N is 2/√N, so the tolerances average e/√N at most
_LEAST_NUMBER = 256  # earlier samples get this one's tolerance, since few runs are shorter
_LEAST_TOLERANCE = 1e-6  # for a linear problem, whose e is only round-off
_MOST_HALVINGS, _MOST_NODES = 12, 256  # these cap the work where g jumps
_NEW_NODES_AT_ONCE = 8  # for each sample of a group: fewer than at first, so no more memory


@dataclass(frozen=True)
class Sampler:
    """It samples the conditional law of u(noise.t, place).

    A sample has a curve for each of its coupled paths, all on the same nodes. So a `list[Curves]`
    has an entry for each path, with the finest grid's last.
    """

    noise: CoupledNoise
    place: tuple[float, ...]
    first_nodes: tuple[float, ...]
    rule: InterpolationRule = QUINTIC
    green_function: GreenFunction = scheme_responses  # it gives the direction in the noise
    start: int = 0  # the direction is zero before this step of the finest grid

    def curves(self, samples: Sequence[int]) -> Iterator[tuple[ConditionalPaths, list[Curves]]]:
        """For each group of the samples: its paths, and their refined curves."""
        for paths, count in self._groups(self.noise, samples):
            yield paths, self._refined(paths, self._first_curves(paths, count))

    def pilot_curves(self, count: int) -> list[Curves]:
        """The curves of so many samples of separate noise, at the first nodes alone."""
        by_group = [
            self._first_curves(paths, in_group)
            for paths, in_group in self._groups(self.noise.for_pilot(), range(count))
        ]
        return [Curves.joined(parts) for parts in zip(*by_group, strict=True)]

    def refined_pilot_curves(self, samples: range) -> list[Curves]:
        """Those of separate noise, with as many nodes as a run gives samples of these numbers."""
        by_group = [
            self._refined(paths, self._first_curves(paths, in_group))
            for paths, in_group in self._groups(self.noise.for_pilot(), samples)
        ]
        return [Curves.joined(parts) for parts in zip(*by_group, strict=True)]

    @cached_property
    def pilot(self) -> Curves:
        """A few such curves of the finest grid."""
        return self.pilot_curves(LANES)[-1]

    @cached_property
    def sample_error(self) -> float:
        """e: the mean L¹ distance of one of their laws from the average."""
        return float(np.abs(mass_deviations([self.pilot], np.ones(1))).mean(axis=0).sum())

    @cached_property
    def _typical_slope(self) -> float:
        return self.pilot.typical_slope()

    def _groups(
        self, noise: CoupledNoise, samples: Sequence[int]
    ) -> Iterator[tuple[ConditionalPaths, int]]:
        """Each group's paths, and how many of its samples are not mere padding."""
        size, width = noise.group_size, noise.width
        if self.start:
            # Keep the window's normals cached: drawing a whole path's again would cost more than
            # solving the window does.
            blocks = MOST_CACHED_NORMALS // (window_normals(noise, self.start) * width)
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

    def _first_curves(self, paths: ConditionalPaths, count: int) -> list[Curves]:
        shifts = np.array(self.first_nodes) - paths.z[..., None]
        values = paths.solve(shifts)[:count]  # (sample, path, node)
        counts, z = np.full(count, len(self.first_nodes)), np.tile(self.first_nodes, count)
        return [Curves(counts, z, u.ravel()) for u in values.swapaxes(0, 1)]

    def _refined(self, paths: ConditionalPaths, curves: list[Curves]) -> list[Curves]:
        """Halve the worst intervals of each sample, until its error is within its tolerance."""
        numbers = np.maximum(paths.samples[: len(curves[0].counts)], _LEAST_NUMBER)
        tolerances = _ERROR_SHARE * self.sample_error / np.sqrt(numbers)
        tolerances = np.maximum(tolerances, _LEAST_TOLERANCE)
        at_once = _NEW_NODES_AT_ONCE * len(paths.samples)
        for _ in range(_MOST_HALVINGS):
            rows, z = self._new_nodes(curves, tolerances)
            if not len(z):
                break
            values = np.empty((len(z), len(curves)))  # (new node, path)
            for span, lanes in groups(len(z), at_once, self.noise.width):
                shifts = z[lanes, None] - paths.z[rows[lanes]]
                solved = paths.solve(shifts[..., None], rows[lanes])  # one branch for each
                values[span] = solved[: span.stop - span.start, :, 0]
            curves = [one.with_nodes(rows, z, u) for one, u in zip(curves, values.T, strict=True)]
        return curves

    def _new_nodes(self, curves: list[Curves], tolerances: Floats) -> tuple[Integers, Floats]:
        """Each new node's place among the group's samples, and its z.

        A sample that misses its tolerance halves the intervals that err more than their share.
        """
        errors = interval_errors(curves, self._typical_slope, self.rule)
        nodes, rows = curves[0], curves[0].interval_sample
        totals = np.bincount(rows, errors)
        unfinished = (totals > tolerances) & (nodes.counts < _MOST_NODES)
        halved = unfinished[rows] & (errors >= (totals / nodes.counts)[rows])
        left = nodes.left_node[halved]
        return rows[halved], (nodes.z[left] + nodes.z[left + 1]) / 2


def mass_deviations(curves: Sequence[Curves], weights: Floats) -> Floats:
    """Each sample's mass in each cell of y, less the average over the samples: (sample, cell)."""
    masses = np.diff(weighted_cdfs(curves, weights, uniform_edges(curves)))
    return np.asarray(masses - masses.mean(axis=0))
