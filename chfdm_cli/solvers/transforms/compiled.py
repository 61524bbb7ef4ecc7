"""The transforms of problem/modes.py, compiled. They are two to four times quicker than SciPy's.

A grid's transform is that of each axis in turn.
"""

import math
from typing import NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid
from chfdm_cli.sharing import share_out, threads_for
from chfdm_cli.simd.blocks import LANES, aligned_empty, aligned_zeros
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.transforms.kernels.arguments import FourierTable
from chfdm_cli.solvers.transforms.tables import fourier_tables

_SMALL = 2**13  # aligning fewer values than this costs more than it saves


class _AxisTransform(NamedTuple):
    array_axis: int
    table: FourierTable


class Transforms:
    """It holds scratch space, so each stepper has its own."""

    def __init__(self, grid: Grid) -> None:
        self._forward: list[_AxisTransform] = []
        self._backward: list[_AxisTransform] = []
        self._scratch_rows = 0
        for index, axis in grid.indexed_axes:
            tables = fourier_tables(axis.boundary, axis.n)
            self._forward.append(_AxisTransform(index, tables.forward))
            self._backward.append(_AxisTransform(index, tables.backward))
            self._scratch_rows = max(self._scratch_rows, tables.scratch_rows)
        self._work: list[Floats] = []  # for each thread

    def to_modes(self, values: Floats, overwrite: bool = False) -> Floats:
        """With `overwrite`, the result may take the place of `values`, which saves an array."""
        return self._apply(values, self._forward, forward=True, overwrite=overwrite)

    def from_modes(self, amplitudes: Floats) -> Floats:
        return self._apply(amplitudes, self._backward, forward=False)

    def columns_from_modes(self, amplitudes: Floats) -> Floats:
        """On a line, for (…, mode, sample)."""
        ((_, table),) = self._backward
        return self._apply(amplitudes, [_AxisTransform(-2, table)], forward=False)

    def _apply(
        self, given: Floats, axes: list[_AxisTransform], forward: bool, overwrite: bool = False
    ) -> Floats:
        keeps_given = not (overwrite and given.flags.c_contiguous)
        threads = threads_for(given.size)
        while len(self._work) < threads:
            self._work.append(aligned_zeros(self._scratch_rows * LANES))
        values = given
        for array_axis, table in axes:
            if values is given and keeps_given:
                values = _empty_like(given)
                self._run_kernel(_as_input(given), values, array_axis, table, forward, threads)
            else:
                self._run_kernel(values, values, array_axis, table, forward, threads)
        return values

    def _run_kernel(
        self,
        source: Floats,
        target: Floats,
        array_axis: int,
        table: FourierTable,
        forward: bool,
        threads: int,
    ) -> None:
        kernel = entry_point("transform", LANES)
        before = math.prod(source.shape[:array_axis])
        after = math.prod(source.shape[source.ndim + array_axis + 1 :])
        source, target = source.ravel(), target.ravel()

        def transform_share(share: int) -> None:
            kernel(source, target, self._work[share], table, before, after, share, threads, forward)

        if threads == 1:  # small transforms are many, so the overhead of sharing counts
            transform_share(0)
        else:
            share_out(transform_share, threads)


def _as_input(values: Floats) -> Floats:
    """numba has another type for a read-only array, which the kernel does not take."""
    return values if values.flags.writeable else values.copy()


def _empty_like(values: Floats) -> Floats:
    return aligned_empty(*values.shape) if values.size > _SMALL else np.empty(values.shape)
