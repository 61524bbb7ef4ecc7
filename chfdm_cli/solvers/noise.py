"""The Brownian sheet, made a few steps at a time from its address (seed, sample, step, cell)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.cancellation import stop_if_cancelled
from chfdm_cli.problem.grid import Grid
from chfdm_cli.simd.blocks import LANES, aligned_empty, aligned_zeros, width_for
from chfdm_cli.solvers.entry_points import entry_point

GENERATOR = "Philox4x32-10, Box-Muller 40+24 bits, counter (cell/4, step, sample, stream)"
# Large enough that a call outlasts the Python around it a hundredfold, so threads scale.
_CHUNK_VALUES = 2**19
_MOST_BLOCKS, _FEWEST_STEPS = 16, 32


def chunk_steps(grid: Grid, samples: int) -> int:
    return max(1, _CHUNK_VALUES // (grid.n * samples))


def group_size(n: int) -> int:
    """How many samples to advance together."""
    return LANES * max(1, min(_MOST_BLOCKS, _CHUNK_VALUES // (n * LANES * _FEWEST_STEPS)))


def groups(count: int, size: int = LANES, width: int = LANES) -> Iterator[tuple[slice, Integers]]:
    """Each group's place among `count` items, and its lanes' items. Spare lanes repeat the last."""
    for start in range(0, count, size):
        stop = min(start + size, count)
        lanes = np.arange(start, start + width * math.ceil((stop - start) / width))
        yield slice(start, stop), np.minimum(lanes, stop - 1)


def _layout(cells: int, samples: int) -> tuple[int, int, int]:
    width = width_for(samples)
    return samples // width, cells, width


@dataclass(frozen=True)
class Sheet:
    """White noise on `grid`, as standard normals Δβ/√τ. A pilot sheet has noise of its own."""

    seed: int
    grid: Grid
    pilot: bool = False

    @property
    def source(self) -> str:
        return "pilot sample" if self.pilot else "sample"

    def chunks(self, samples: Integers, steps: int | None = None) -> Iterator[Floats]:
        """Chunks of normals (step, block, cell, lane). Each overwrites the last."""
        steps = self.grid.m if steps is None else steps
        draw, addresses = entry_point("draw", width_for(len(samples))), samples.astype(np.uint64)
        key = (self.seed & 0xFFFFFFFF, self.seed >> 32)
        length = chunk_steps(self.grid, len(samples))
        buffer = aligned_empty(
            min(length, steps), *_layout(4 * math.ceil(self.grid.n / 4), len(samples))
        )
        for first_step in range(0, steps, length):
            stop_if_cancelled()
            normals = buffer[: steps - first_step]
            draw(normals, addresses, key, int(self.pilot), first_step)
            yield normals

    def coupled(
        self, samples: Integers, levels: Sequence[Grid], steps: int | None = None
    ) -> Iterator[tuple[int, Floats]]:
        """The same sheet on each of `levels`: chunks of normals, each with its level's index."""
        coarseners = [_Coarsener(self.grid, level, len(samples)) for level in levels]
        for fine in self.chunks(samples, steps):
            for index, coarsen in enumerate(coarseners):
                if len(normals := coarsen(fine)):
                    yield index, normals


class _Coarsener:
    def __init__(self, fine: Grid, coarse: Grid, samples: int) -> None:
        assert fine.n % coarse.n == 0 and fine.m % coarse.m == 0
        self._ratios = fine.n // coarse.n, fine.m // coarse.m
        self._width, self._step = width_for(samples), 0
        if self._ratios != (1, 1):
            steps = min(coarse.m, chunk_steps(fine, samples) // self._ratios[1] + 1)
            self._buffer = aligned_empty(steps, *_layout(coarse.n, samples))
            self._unfinished = aligned_zeros(*_layout(coarse.n, samples))

    def __call__(self, fine: Floats) -> Floats:
        if self._ratios == (1, 1):
            return fine
        coarsen = entry_point("coarsen", self._width)
        complete = coarsen(fine, self._buffer, self._unfinished, *self._ratios, self._step)
        self._step += len(fine)
        return self._buffer[:complete]
