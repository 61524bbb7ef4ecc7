"""A fast transform of sixteen lines at once, one to a lane.

Each boundary's transform is a complex Fourier transform between two sparse maps, which come as
tables. Row 2i of the scratch space is the real part of entry i, and row 2i + 1 its imaginary part.
"""

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import muladd, rows

Strides = tuple[int, int, int]  # in numbers: between batches, between lines, and along a line


@inlined
def _turned(source: Rows, at: int, cosine: float, sine: float) -> tuple[Lanes, Lanes]:
    real, imaginary = source[2 * at], source[2 * at + 1]
    return muladd(real, cosine, imaginary * -sine), muladd(imaginary, cosine, real * sine)


@kernel
def _stage(source: Rows, target: Rows, turns: Floats, radix: int, done: int) -> None:
    """Stockham's step, from transforms of length `done` to those of `radix` times that."""
    size = len(turns)
    span = size // (done * radix)
    for j in range(done):
        if radix == 4:
            cos_b, sin_b = turns[j * span, 0], turns[j * span, 1]
            cos_c, sin_c = turns[2 * j * span, 0], turns[2 * j * span, 1]
            cos_d, sin_d = turns[3 * j * span, 0], turns[3 * j * span, 1]
            for k in range(span):
                at, out, quarter = 4 * j * span + k, target + 2 * (j * span + k), size // 2
                a, ai = source[2 * at], source[2 * at + 1]
                b, bi = _turned(source, at + span, cos_b, sin_b)
                c, ci = _turned(source, at + 2 * span, cos_c, sin_c)
                d, di = _turned(source, at + 3 * span, cos_d, sin_d)
                a, ai, c, ci, b, bi, d, di = (
                    a + c,
                    ai + ci,
                    a - c,
                    ai - ci,
                    b + d,
                    bi + di,
                    b - d,
                    bi - di,
                )
                out[0], out[1] = a + b, ai + bi
                out[quarter], out[quarter + 1] = c + di, ci - d
                out[2 * quarter], out[2 * quarter + 1] = a - b, ai - bi
                out[3 * quarter], out[3 * quarter + 1] = c - di, ci + d
            continue
        for first in range(j * span, size, done * span):
            for k in range(span):
                at, turn = radix * j * span + k, 0
                real, imaginary = source[2 * at], source[2 * at + 1]
                for part in range(1, radix):
                    turn += first if turn + first < size else first - size
                    term = _turned(source, at + part * span, turns[turn, 0], turns[turn, 1])
                    real, imaginary = real + term[0], imaginary + term[1]
                target[2 * (first + k)], target[2 * (first + k) + 1] = real, imaginary


@kernel
def _mix(source: Rows, target: Rows, picks: Integers, weights: Floats) -> None:
    for row in range(len(picks)):
        total = source[picks[row, 0]] * weights[row, 0]
        for term in range(1, 4):
            total = muladd(source[picks[row, term]], weights[row, term], total)
        target[row] = total


@kernel
def transform(
    zero: Lanes,
    source: Floats,
    target: Floats,
    work: Floats,
    slots: Integers,
    picks: Integers,
    weights: Floats,
    turns: Floats,
    radices: Integers,
    layout: tuple[Strides, Strides, tuple[int, int, int]],
    forward: bool,
) -> None:
    """`layout` is the strides of `source` and of `target`, then (first group, stop, lines).

    A group is up to sixteen lines of one batch. Going forward, the entries go to their `slots`, and
    the mixing comes last. Going back, all is transposed.
    """
    (from_batch, from_line, from_step), (to_batch, to_line, to_step), (first, stop, lines) = layout
    count, groups = len(slots), (lines + LANES - 1) // LANES
    for group in range(first, stop):
        batch, line = group // groups, group % groups * LANES
        used, side = min(LANES, lines - line), 0
        if forward and count < 2 * len(turns):
            for row in range(2 * len(turns)):
                rows(work, zero)[row] = zero
        start = source[batch * from_batch + line * from_line :]
        for k in range(count):
            row = slots[k] if forward else k
            if from_line == 1 and used == LANES:
                rows(work, zero)[row] = rows(start[k * from_step :], zero)[0]
            else:
                for lane in range(used):
                    work[0, row, lane] = start[lane * from_line + k * from_step]
        for stage in range(len(radices) + 1):
            here, there = rows(work[side], zero), rows(work[1 - side], zero)
            if stage == (len(radices) if forward else 0):
                _mix(here, there, picks, weights)
            else:
                radix, done = radices[stage - (not forward), 0], radices[stage - (not forward), 1]
                _stage(here, there, turns, radix, done)
            side = 1 - side
        start = target[batch * to_batch + line * to_line :]
        for k in range(count):
            row = k if forward else slots[k]
            if to_line == 1 and used == LANES:
                rows(start[k * to_step :], zero)[0] = rows(work[side], zero)[row]
            else:
                for lane in range(used):
                    start[lane * to_line + k * to_step] = work[side, row, lane]
