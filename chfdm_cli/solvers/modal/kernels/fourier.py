"""A fast transform of sixteen lines at once, one to a lane.

Each boundary's transform is a complex Fourier transform between two sparse maps, which come as
tables. Row 2i of the scratch space is the real part of entry i, and row 2i + 1 its imaginary part.
"""

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import muladd, rows, transpose

Tables = tuple[Integers, Integers, Floats, Floats, Integers]
Steps = tuple[int, int]  # in numbers: between lines, and along a line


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
        if radix == 2:
            for k in range(span):
                at, out = 2 * j * span + k, target + 2 * (j * span + k)
                b, bi = _turned(source, at + span, turns[j * span, 0], turns[j * span, 1])
                out[0], out[1] = source[2 * at] + b, source[2 * at + 1] + bi
                out[size], out[size + 1] = source[2 * at] - b, source[2 * at + 1] - bi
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
def through(zero: Lanes, source: Rows, scratch: Rows, tables: Tables, forward: int) -> Rows:
    """Transform the lines in `source`, and return where in `scratch` the result lies.

    Going forward, the entries go to their slots, and the mixing comes last. Going back, all is
    transposed. `scratch` has four rows for each complex entry, and its second half may be `source`.
    """
    slots, picks, weights, turns, radices = tables
    here, there = scratch, scratch + 2 * len(turns)
    if not forward:
        _mix(source, here, picks, weights)
    else:
        for row in range(2 * len(turns) if len(slots) < 2 * len(turns) else 0):
            here[row] = zero
        for k in range(len(slots)):
            here[slots[k]] = source[k]
    for stage in range(len(radices)):
        _stage(here, there, turns, radices[stage, 0], radices[stage, 1])
        here, there = there, here
    if forward:
        _mix(here, there, picks, weights)
    else:
        for k in range(len(slots)):
            there[k] = here[slots[k]]
    return there


@kernel
def _copy(
    zero: Lanes, source: Floats, given: Steps, target: Floats, wanted: Steps, lines: int, count: int
) -> None:
    """Copy `count` entries of some lines, between two layouts."""
    if lines == LANES and given[0] == wanted[0] == 1:
        for k in range(count):
            rows(target[k * wanted[1] :], zero)[0] = rows(source[k * given[1] :], zero)[0]
    elif lines == LANES and count >= LANES:
        for block in range(0, count, LANES):
            k = min(block, count - LANES)  # the last square may overlap the one before
            here, there = rows(source[k * given[1] :], zero), rows(target[k * wanted[1] :], zero)
            transpose(here, max(given), there, max(wanted))
    else:
        for line in range(lines):
            for k in range(count):
                target[line * wanted[0] + k * wanted[1]] = source[line * given[0] + k * given[1]]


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
    layout: tuple[int, int, int, int, int, int],
    forward: int,
) -> None:
    """Transform groups of up to sixteen lines, each group from one batch.

    `layout` is the strides between batches, between lines and along a line; the lines in a batch;
    and the range of groups. `work` is the two halves of the scratch space.
    """
    batch_stride, line_stride, stride, lines, first, stop = layout
    count, groups, tables = (
        len(slots),
        (lines + LANES - 1) // LANES,
        (slots, picks, weights, turns, radices),
    )
    outside, inside = (line_stride, stride), (np.int64(1), np.int64(LANES))
    for group in range(first, stop):
        batch, line = group // groups, group % groups * LANES
        start, used = batch * batch_stride + line * line_stride, min(LANES, lines - line)
        _copy(zero, source[start:], outside, work[1], inside, used, count)
        through(zero, rows(work[1], zero), rows(work, zero), tables, forward)
        _copy(zero, work[1 - len(radices) % 2], inside, target[start:], outside, used, count)
