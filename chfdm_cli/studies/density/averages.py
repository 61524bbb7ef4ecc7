"""Averages the conditional laws of stored curves, a slice of samples at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.conditional.cells import (
    cell_densities,
    cell_edges,
    cell_widths,
    graded_cell_edges,
)
from chfdm_cli.estimators.conditional.curves import QUINTIC, Curves, conditional_cdfs
from chfdm_cli.results.findings import Rows
from chfdm_cli.statistics.moments import RunningMoments, slices

NOISELESS = 1e-4  # a relative standard error below this is lost in the grid's own error
_SLICE_SAMPLES = 64
_GRID_SAMPLES = 2048  # these set the grid; mass of later ones beyond it is counted as error
_CHECKED_SLICES = 4  # one in so many is interpolated a second way


@dataclass(frozen=True)
class Laws:
    """The conditional laws of a few samples, on every grid."""

    curves: list[Curves]
    cdfs: Floats  # (sample, grid, edge)
    pdfs: Floats  # (sample, grid, cell)


class StoredCurves:
    def __init__(
        self, stored: Mapping[str, Rows], count: int, prefix: str = "", graded: bool = False
    ) -> None:
        self._counts, self._z, self._u = (
            stored[f"{prefix}node_{name}"] for name in ("count", "z", "u")
        )
        self._count = count
        first = next(self._slices(_GRID_SAMPLES))
        self.edges = graded_cell_edges(first[-1]) if graded else cell_edges(first)
        self.cell = cell_widths(self.edges)
        self.y = self.edges[:-1] + self.cell / 2
        self._check = RunningMoments()

    @property
    def solves(self) -> int:
        """On each grid: one at each node, and one plain."""
        return self._count + sum(int(part.sum()) for part in slices(self._counts, self._count))

    def laws(self) -> Iterator[Laws]:
        for index, levels in enumerate(self._slices(_SLICE_SAMPLES)):
            cdfs = np.stack([conditional_cdfs(curves, self.edges) for curves in levels], axis=1)
            pdfs = cell_densities(cdfs, self.edges)
            if index % _CHECKED_SLICES == 0:
                rougher = np.stack(
                    [conditional_cdfs(curves, self.edges, QUINTIC.rougher) for curves in levels],
                    axis=1,
                )
                self._check.add(cell_densities(rougher, self.edges) - pdfs)
            yield Laws(levels, cdfs, pdfs)

    @property
    def interpolation_change(self) -> Floats:
        """How a rougher interpolant moves each grid's density. Known once `laws` has run."""
        return self._check.mean

    def l1(self, values: Floats) -> Floats:
        return np.asarray((np.abs(values) * self.cell).sum(axis=-1))

    def _slices(self, length: int) -> Iterator[list[Curves]]:
        first_node = 0
        for start in range(0, self._count, length):
            counts = self._counts[start : min(start + length, self._count)]
            nodes = slice(first_node, first_node + int(counts.sum()))
            first_node, z = nodes.stop, self._z[nodes]
            yield [Curves(counts, z, column) for column in self._u[nodes].reshape(len(z), -1).T]
