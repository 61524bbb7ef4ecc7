"""The transforms of problem/modes.py, compiled. They are two to four times quicker than SciPy's."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.boundaries.boundary import Boundary
from chfdm_cli.problem.grid import Grid
from chfdm_cli.sharing import share_out, threads_for
from chfdm_cli.simd.blocks import LANES, aligned_empty, aligned_zeros
from chfdm_cli.solvers.entry_points import entry_point

_LARGEST_RADIX = 61  # the cost grows with it, and SciPy's does not
_SMALL = 2**13  # aligning fewer values than this costs more than it saves


class Transforms:
    """It holds scratch space, so each stepper has its own."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._tables = grid, fourier_tables(grid.boundary, grid.n)
        self._work: list[Floats] = []
        self._axes = grid.array_axes

    def to_modes(self, values: Floats) -> Floats:
        return self._along(values, self._axes, True)

    def from_modes(self, amplitudes: Floats) -> Floats:
        return self._along(amplitudes, self._axes, False)

    def columns_from_modes(self, amplitudes: Floats) -> Floats:
        """On a line, for (…, mode, sample)."""
        return self._along(amplitudes, (-2,), False)

    def _along(self, values: Floats, axes: tuple[int, ...], forward: bool) -> Floats:
        if self._tables is None:
            boundary = self._grid.boundary
            for axis in axes:
                values = (boundary.to_modes if forward else boundary.from_modes)(values, axis)
            return np.ascontiguousarray(values)
        kernel = entry_point("transform", LANES)
        source = np.require(values, requirements=["C", "W"]).ravel()
        target = aligned_empty(len(source)) if len(source) > _SMALL else np.empty_like(source)
        threads = threads_for(len(source))
        tables, across = self._tables[forward], values.shape[-1]
        while len(self._work) < threads:
            self._work.append(aligned_zeros(2, LANES * 2 * len(tables[3])))
        for axis in axes:
            size = values.shape[axis]
            layout = (
                (0, size, 1, len(source) // size)
                if axis == -1
                else (size * across, 1, across, across)
            )
            groups = len(source) // (size * layout[3]) * math.ceil(layout[3] / LANES)

            def share(
                index: int, source: Floats = source, layout: Any = layout, groups: int = groups
            ) -> None:
                span = groups * index // threads, groups * (index + 1) // threads
                kernel(source, target, self._work[index], *tables, layout + span, forward)

            share_out(share, threads)
            source = target
        return target.reshape(values.shape)


@lru_cache(maxsize=32)
def fourier_tables(boundary: Boundary, n: int) -> tuple[tuple[Any, ...], tuple[Any, ...]] | None:
    """The kernel's, going back and then going forward. None if its size has a large prime."""
    length, places, frequencies, factors = boundary.fourier_form(n)
    # A real sequence of even length is packed into a complex one of half the length.
    size, slots = (length, 2 * places) if length % 2 else (length // 2, places)
    own, mirrored = factors, 0 * factors
    if size < length:
        turn = 1j * np.exp(-2j * np.pi * frequencies / length)
        own, mirrored = factors * (1 - turn) / 2, factors * (1 + turn) / 2
    at, opposite = 2 * (frequencies % size), 2 * (-frequencies % size)
    picks = np.stack([at, at + 1, opposite, opposite + 1], axis=1)
    weights = np.stack([own.real, -own.imag, mirrored.real, mirrored.imag], axis=1)
    if max(radices := _radices(size), default=1) > _LARGEST_RADIX:
        return None
    turns = np.exp(-2j * np.pi * np.arange(size) / size).view(np.float64).reshape(size, 2)
    passes = np.stack([radices, np.cumprod([1, *radices])[:-1]], axis=1).astype(np.int64)
    order = np.arange(size).reshape(radices).T.ravel()  # digit-reversed
    rows = np.stack([2 * order, 2 * order + 1], axis=1).ravel()  # which row each one starts with
    # The transpose of a Fourier transform is the same one with real and imaginary parts swapped.
    back_picks, back_weights = _transposed(picks ^ 1, weights, 2 * size)
    back = (slots ^ 1, back_picks[rows], back_weights[rows], turns, passes)
    return back, (rows.argsort()[slots], picks, weights, turns, passes)


def _radices(size: int) -> list[int]:
    twos = (size & -size).bit_length() - 1
    found, size = [2] * (twos % 2) + [4] * (twos // 2), size >> twos
    for radix in range(3, _LARGEST_RADIX + 1, 2):
        while size % radix == 0:
            found.append(radix)
            size //= radix
    return found + [size] * (size > 1)


def _transposed(picks: Any, weights: Floats, count: int) -> tuple[Any, Floats]:
    terms: list[dict[int, float]] = [{} for _ in range(count)]
    for row, (own_picks, own_weights) in enumerate(
        zip(picks.tolist(), weights.tolist(), strict=True)
    ):
        for pick, weight in zip(own_picks, own_weights, strict=True):
            if weight:
                terms[pick][row] = terms[pick].get(row, 0) + weight
    padded = np.array([[*own.items(), *[(0, 0.0)] * (4 - len(own))] for own in terms])
    return padded[..., 0].astype(np.int64), padded[..., 1].copy()
