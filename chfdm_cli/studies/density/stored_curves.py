"""Reads the samples of conditional Monte Carlo back from a file, as conditional laws.

A sample is stored as its curve g(Z): the value of u(t, x) as a function of one standard normal Z.
The law of g(Z) on cells in y is far larger, so it is worked out again at each reduction, a slice of
samples at a time. The arrays are

    node_count (sample)      how many nodes in Z each curve has
    node_z (node)            those nodes, sample after sample
    node_u (node[, grid])    g there, on each of the coupled grids
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.conditional.cells import (
    cell_densities,
    cell_widths,
    graded_edges,
    uniform_edges,
)
from chfdm_cli.estimators.conditional.curves import (
    QUINTIC,
    Curves,
    InterpolationRule,
    conditional_cdfs,
)
from chfdm_cli.results.findings import Rows
from chfdm_cli.statistics.moments import RunningMoments, slices

NOISELESS = 1e-4  # a relative standard error below this is lost in the cells' own error
_SLICE_SAMPLES = 64  # to bound the memory
_SAMPLES_FOR_CELLS = 2048  # the first choose the cells; later mass beyond them counts as error
_CHECKED_EVERY = 4  # one slice in so many is also interpolated by a rougher rule


@dataclass(frozen=True)
class Laws:
    """The conditional laws of a slice of samples."""

    curves: list[Curves]  # for each grid
    cdfs: Floats  # (sample, grid, edge)
    pdfs: Floats  # (sample, grid, cell)


class StoredCurves:
    """The first `count` samples, from the arrays whose names start with `prefix`.

    The cells are uniform, unless they are `graded` to follow the finest grid's quantiles.
    """

    def __init__(
        self, stored: Mapping[str, Rows], count: int, prefix: str = "", graded: bool = False
    ) -> None:
        self._count = count
        self._node_counts = stored[f"{prefix}node_count"]
        self._z, self._u = stored[f"{prefix}node_z"], stored[f"{prefix}node_u"]
        first = next(self._slices(_SAMPLES_FOR_CELLS))
        self.edges = graded_edges(first[-1]) if graded else uniform_edges(first)
        self.widths = cell_widths(self.edges)
        self.y = self.edges[:-1] + self.widths / 2
        self._changes = RunningMoments()

    @property
    def solves(self) -> int:
        """On each grid: one at each node, and one at each sample's own Z."""
        return self._count + sum(int(part.sum()) for part in slices(self._node_counts, self._count))

    def laws(self) -> Iterator[Laws]:
        for index, on_grids in enumerate(self._slices(_SLICE_SAMPLES)):
            cdfs = self._cdfs(on_grids, QUINTIC)
            pdfs = cell_densities(cdfs, self.edges)
            if index % _CHECKED_EVERY == 0:
                rougher = cell_densities(self._cdfs(on_grids, QUINTIC.rougher), self.edges)
                self._changes.add(rougher - pdfs)
            yield Laws(on_grids, cdfs, pdfs)

    @property
    def interpolation_change(self) -> Floats:
        """How a rougher interpolant moves the density, as (grid, cell). `laws` must have run."""
        return self._changes.mean

    def l1(self, densities: Floats) -> Floats:
        """The L¹ norm along the last axis, which is that of the cells."""
        return np.asarray((np.abs(densities) * self.widths).sum(axis=-1))

    def _cdfs(self, on_grids: list[Curves], rule: InterpolationRule) -> Floats:
        return np.stack([conditional_cdfs(curves, self.edges, rule) for curves in on_grids], axis=1)

    def _slices(self, length: int) -> Iterator[list[Curves]]:
        """The curves on each grid, for so many samples at a time."""
        first_node = 0
        for start in range(0, self._count, length):
            counts = self._node_counts[start : min(start + length, self._count)]
            nodes = slice(first_node, first_node + int(counts.sum()))
            z = self._z[nodes]
            yield [Curves(counts, z, u) for u in self._u[nodes].reshape(len(z), -1).T]
            first_node = nodes.stop
