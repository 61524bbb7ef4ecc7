"""The Brownian sheet: all the random numbers that drive a problem's samples on one grid.

Each standard normal is a function of its address (seed, sample, step, cell), by a counter-based
generator. So nothing is stored, any stretch of any sample can be drawn again, and no result depends
on how samples are shared among workers. Coarser grids sum the same normals, which couples them.

Normals come in *chunks* of a few steps, laid out as (step, block, cell, lane). A *lane* holds one
sample, a *block* is as many lanes as one vector has, and a *group* is the blocks that are advanced
together.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from chfdm_cli.arrays import Floats, Integers, trailing
from chfdm_cli.cancellation import stop_if_cancelled
from chfdm_cli.expressions.tree import Expression, Term
from chfdm_cli.problem.draws import Draw
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.sharing import share_out, threads_for
from chfdm_cli.simd.blocks import LANES, aligned_empty, aligned_zeros
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.stepper import Stepper, block_width

GENERATOR = "Philox4x32-10, Box-Muller 40+24 bits, counter (cell/4, step, sample, stream)"
# Large enough that a call outlasts the Python around it a hundredfold, so threads scale.
_CHUNK_VALUES = 2**19
_MOST_BLOCKS = 16  # in a group
_FEWEST_STEPS = 32  # in a chunk, unless one block already leaves room for fewer
# The generator's independent streams. A pilot uses the one after each.
_INCREMENT_STREAM, _INITIAL_STREAM, _PARAMETER_STREAM = 0, 2, 4


def chunk_steps(grid: Grid, samples: int) -> int:
    return max(1, _CHUNK_VALUES // (math.prod(grid.cell_shape) * samples))


def group_size(grid: Grid) -> int:
    """How many samples to advance together."""
    width = block_width(grid, LANES)
    blocks = _CHUNK_VALUES // (math.prod(grid.cell_shape) * width * _FEWEST_STEPS)
    return width * max(1, min(_MOST_BLOCKS * LANES // width, blocks))


def groups(count: int, size: int = LANES, width: int = LANES) -> Iterator[tuple[slice, Integers]]:
    """Each group's place among `count` items, and its lanes' items. Spare lanes repeat the last."""
    for start in range(0, count, size):
        stop = min(start + size, count)
        lanes = np.arange(start, start + width * math.ceil((stop - start) / width))
        yield slice(start, stop), np.minimum(lanes, stop - 1)


@dataclass(frozen=True)
class Sheet:
    """A problem's randomness on `grid`, as standard normals Δβ/√τ. A pilot sheet has its own."""

    problem: Problem
    seed: int
    grid: Grid
    pilot: bool = False

    @property
    def source(self) -> str:
        """What an error message calls a sample."""
        return "pilot sample" if self.pilot else "sample"

    @property
    def first_step(self) -> int:
        """0, unless the problem goes on from an earlier result."""
        return self.problem.first_step(self.grid)

    def stepper(self, samples: Integers, grid: Grid | None = None) -> Stepper:
        """These samples at their start, on this sheet's grid or on a coarser one."""
        grid = grid or self.grid
        return Stepper(self.problem, grid, samples, self.source, self.initial(samples, grid))

    def initial(self, samples: Integers, grid: Grid) -> Floats:
        """u₀. Each call of rand or randn in it takes one step of a stream of its own."""
        if self.problem.start is not None:
            return self.problem.start.on(grid, samples)
        terms = self.problem.u0.terms
        draws = {
            symbol: np.expand_dims(values, grid.array_axes)
            for symbol, values in self._parameter_draws(terms, samples).items()
        }
        for step, term in enumerate(term for term in terms if not isinstance(term, Draw)):
            draws[term.symbol] = self._random_term(term, samples, grid.shape, _INITIAL_STREAM, step)
        return self.problem.initial(grid, **draws)

    def parameter(self, parameter: Expression, samples: Integers) -> Floats:
        """The value of a random parameter in each sample."""
        return parameter(0.0, **self._parameter_draws(parameter.terms, samples))

    def _parameter_draws(self, terms: Iterable[Term], samples: Integers) -> dict[str, Floats]:
        """Each is the first cell of one step of the parameters' stream, whatever the grid."""
        return {
            term.symbol: self._random_term(term, samples, (), _PARAMETER_STREAM, term.index)
            for term in terms
            if isinstance(term, Draw)
        }

    def _random_term(
        self, term: Term, samples: Integers, shape: tuple[int, ...], stream: int, step: int
    ) -> Floats:
        """rand() or randn(), as (sample, shape…)."""
        from scipy.special import ndtr

        size = math.prod(shape)
        normals = self._buffer(1, size, len(samples))
        self._draw(normals, samples, stream, step)
        values = normals[0, :, :size].swapaxes(1, 2).reshape(len(samples), *shape)
        return np.asarray(ndtr(values)) if term.name == "rand" else values

    def chunks(
        self,
        samples: Integers,
        steps: int | None = None,
        start: int | None = None,
        even_unused: bool = False,
    ) -> Iterator[Floats]:
        """Chunks of normals (step, block, cell, lane) for all steps, or from `start` to `steps`.

        Each overwrites the last. Where σ = 0 they are zeros, unless they are wanted `even_unused`.
        """
        steps = self.grid.m if steps is None else steps
        start = self.first_step if start is None else start
        length = chunk_steps(self.grid, len(samples))
        cells = math.prod(self.problem.noise.sheet_shape(self.grid))
        buffer = self._buffer(min(length, steps), cells, len(samples))
        if not (drawn := even_unused or not self.problem.is_noiseless):
            buffer.fill(0)
        for first_step in range(start, steps, length):
            stop_if_cancelled()
            normals = buffer[: steps - first_step]
            if drawn:
                address = self.problem.noise_step(self.grid, first_step)
                self._draw(normals, samples, _INCREMENT_STREAM, address)
            yield normals

    def coupled(
        self, samples: Integers, levels: Sequence[Grid], steps: int | None = None
    ) -> Iterator[tuple[int, Floats]]:
        """The same sheet on each of `levels`: chunks of normals, each with its level's index."""
        coarseners = [_Coarsener(self, level, len(samples)) for level in levels]
        for fine in self.chunks(samples, steps):
            for index, coarsen in enumerate(coarseners):
                if len(normals := coarsen(fine)):
                    yield index, normals

    def _buffer(self, steps: int, cells: int, samples: int) -> Floats:
        width = block_width(self.grid, samples)
        # The generator gives each lane four cells at a time. Beyond a line, lanes run over cells.
        drawn_together = 4 if self.grid.dimension == 1 else 4 * LANES
        padded_cells = drawn_together * math.ceil(cells / drawn_together)
        return aligned_empty(steps, samples // width, padded_cells, width)

    def _draw(self, normals: Floats, samples: Integers, stream: int, first_step: int) -> None:
        across_cells = self.grid.dimension > 1
        draw = entry_point("draw", LANES if across_cells else normals.shape[3], across_cells)
        key = (self.seed & 0xFFFFFFFF, self.seed >> 32)
        address = samples.astype(np.uint64), key, stream + self.pilot, first_step
        taken = np.zeros(1, np.int64)  # a counter, by which the threads share out the work
        share_out(lambda _: draw(normals, *address, taken), threads_for(normals.size))


class _Coarsener:
    """Turns a fine sheet's chunks into a coarse grid's: the sum of k normals, over √k.

    A noise that is drawn by mode is summed in time only, and keeps its first modes.
    """

    def __init__(self, sheet: Sheet, coarse: Grid, samples: int) -> None:
        fine, self._noise = sheet.grid, sheet.problem.noise
        self._fine, self._coarse = fine, coarse
        self._cell_ratio, self._step_ratio = fine.n // coarse.n, fine.m // coarse.m
        assert fine.cell_shape == tuple(self._cell_ratio * n for n in coarse.cell_shape)
        assert fine.m == self._step_ratio * coarse.m
        self._width, self._step = block_width(fine, samples), 0
        self._is_same = self._cell_ratio == self._step_ratio == 1
        if not self._is_same:
            steps = min(coarse.m, chunk_steps(fine, samples) // self._step_ratio + 1)
            cells = math.prod(self._noise.sheet_shape(coarse))
            self._buffer = aligned_empty(steps, samples // self._width, cells, self._width)
            self._unfinished = aligned_zeros(*self._buffer.shape[1:])

    def __call__(self, fine: Floats) -> Floats:
        """The coarse steps that this chunk completes."""
        if self._is_same:
            return fine
        summed_cells = 1 if self._noise.by_mode else self._cell_ratio
        if self._cell_ratio > 1 and self._fine.dimension > 1:  # the kernel sums along a line only
            fine, summed_cells = self._coarser_in_space(fine), 1
        coarsen = entry_point("coarsen", self._width)
        complete = coarsen(
            fine, self._buffer, self._unfinished, summed_cells, self._step_ratio, self._step
        )
        self._step += len(fine)
        return self._buffer[:complete]

    def _coarser_in_space(self, fine: Floats) -> Floats:
        shape, ratio = self._noise.sheet_shape(self._fine), self._cell_ratio
        sheets = fine[:, :, : math.prod(shape), 0].reshape(*fine.shape[:2], *shape)
        if self._noise.by_mode:
            sheets = trailing(sheets, *map(slice, self._coarse.cell_shape)).copy()
        else:
            for index in self._fine.array_axes:
                later_axes = [slice(None)] * (-1 - index)
                parts = (trailing(sheets, slice(k, None, ratio), *later_axes) for k in range(ratio))
                sheets = reduce(np.add, parts)
            sheets /= ratio ** (self._fine.dimension / 2)
        return sheets.reshape(*fine.shape[:2], -1, 1)
