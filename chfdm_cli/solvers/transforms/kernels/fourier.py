"""A fast transform of sixteen lines at once, one to a lane.

Each boundary's transform is a complex Fourier transform between two sparse maps, which come as
tables. Row 2i of the scratch space is the real part of entry i, and row 2i + 1 its imaginary part.
"""

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import muladd, narrowed, rows, transpose, width_of

Tables = tuple[Integers, Integers, Floats, Floats, Integers]
Steps = tuple[int, int]  # in numbers: between lines, and along a line


@inlined
def _turned(entry: Rows, apart: int, cosine: float, sine: float) -> tuple[Lanes, Lanes]:
    real, imaginary = entry[0], entry[apart]
    return muladd(-imaginary, sine, real * cosine), muladd(real, sine, imaginary * cosine)


@kernel
def _fours(zero: Lanes, entries: Rows, turns: Floats, done: int) -> None:
    """A register's worth of lanes at a time, or their eight values would not fit."""
    narrow = narrowed(zero)
    parts, span = width_of(zero) // width_of(narrow), len(turns) // (4 * done)
    gap = 2 * done * parts
    for j in range(done):
        turn = np.uint64(j * span)  # unsigned, so that no index is checked for a sign
        cos_b, sin_b = turns[turn, 0], turns[turn, 1]
        cos_c, sin_c = turns[turn + turn, 0], turns[turn + turn, 1]
        cos_d, sin_d = turns[turn + turn + turn, 0], turns[turn + turn + turn, 1]
        for group in range(span):
            for part in range(parts):
                at = rows(entries + 2 * j, narrow) + (4 * gap * group + part)
                a, ai = at[0], at[parts]
                b, bi = _turned(at + gap, parts, cos_b, sin_b)
                c, ci = _turned(at + 2 * gap, parts, cos_c, sin_c)
                d, di = _turned(at + 3 * gap, parts, cos_d, sin_d)
                a, ai, c, ci = a + c, ai + ci, a - c, ai - ci
                b, bi, d, di = b + d, bi + di, b - d, bi - di
                at[0], at[parts] = a + b, ai + bi
                at[gap], at[gap + parts] = c + di, ci - d
                at[2 * gap], at[2 * gap + parts] = a - b, ai - bi
                at[3 * gap], at[3 * gap + parts] = c - di, ci + d


@kernel
def _odd(zero: Lanes, entries: Rows, spare: Rows, turns: Floats, radix: int, done: int) -> None:
    """Terms k and radix − k share a cosine and a sine. `spare` holds their sum and difference."""
    size, half = len(turns), radix // 2
    span, unit = size // (radix * done), size // radix
    for j in range(done):
        for first in range(j, size, radix * done):
            at = entries + 2 * first
            for k in range(1, half + 1):
                turn, other = k * j * span, (radix - k) * j * span
                a, ai = _turned(at + 2 * k * done, 1, turns[turn, 0], turns[turn, 1])
                b, bi = _turned(at + 2 * (radix - k) * done, 1, turns[other, 0], turns[other, 1])
                spare[4 * k - 4], spare[4 * k - 3] = a + b, ai + bi
                spare[4 * k - 2], spare[4 * k - 1] = a - b, ai - bi
            for k in range(half, -1, -1):
                a, ai, b, bi, turn = at[0], at[1], zero, zero, 0
                for term in range(0, 4 * half, 4):
                    turn += k * unit if turn + k * unit < size else k * unit - size
                    cosine, sine = turns[turn, 0], turns[turn, 1]
                    a, ai = muladd(spare[term], cosine, a), muladd(spare[term + 1], cosine, ai)
                    b, bi = muladd(spare[term + 2], sine, b), muladd(spare[term + 3], sine, bi)
                low, high = at + 2 * k * done, at + 2 * (radix - k if k else 0) * done
                low[0], low[1], high[0], high[1] = a - bi, ai + b, a + bi, ai - b


@kernel
def butterflies(zero: Lanes, entries: Rows, spare: Rows, tables: Tables) -> None:
    """The complex transform, in place, of entries that stand in digit-reversed order."""
    turns, passes = tables[3], tables[4]
    for index in range(len(passes)):
        radix, done = passes[index, 0], passes[index, 1]  # `done` is the length reached so far
        if radix == 4:
            _fours(zero, entries, turns, done)
        elif radix == 2:  # only ever the first
            for at in range(0, 2 * len(turns), 4):
                for row in range(at, at + 2):
                    a, b = entries[row], entries[row + 2]
                    entries[row], entries[row + 2] = a + b, a - b
        else:
            _odd(zero, entries, spare, turns, radix, done)


@inlined
def mixed(source: Rows, tables: Tables, row: int) -> Lanes:
    picks, weights = tables[1], tables[2]
    total = source[picks[row, 0]] * weights[row, 0]
    for term in range(1, 4):
        total = muladd(source[picks[row, term]], weights[row, term], total)
    return total


@kernel
def mix(source: Rows, target: Rows, tables: Tables) -> None:
    for row in range(len(tables[1])):
        target[row] = mixed(source, tables, row)


@inlined
def clear(zero: Lanes, entries: Rows, tables: Tables) -> None:
    """Needed before a line is put in its slots, unless they are all that there are."""
    for row in range(2 * len(tables[3]) if len(tables[0]) < 2 * len(tables[3]) else 0):
        entries[row] = zero


@kernel
def through(zero: Lanes, source: Rows, scratch: Rows, tables: Tables, forward: int) -> Rows:
    """Transform the lines in `source`, and return the second half of `scratch`, which has them.

    Going forward, the entries go to their slots, and the mixing comes last. Going back, all is
    transposed. `scratch` has four rows for each complex entry, and its second half may be `source`.
    """
    slots, entries, result = tables[0], scratch, scratch + 2 * len(tables[3])
    if forward:
        clear(zero, entries, tables)
        for k in range(len(slots)):
            entries[slots[k]] = source[k]
    else:
        mix(source, entries, tables)
    butterflies(zero, entries, result, tables)
    if forward:
        mix(entries, result, tables)
    else:
        for k in range(len(slots)):
            result[k] = entries[slots[k]]
    return result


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
    passes: Integers,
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
        (slots, picks, weights, turns, passes),
    )
    outside, inside = (line_stride, stride), (np.int64(1), np.int64(LANES))
    for group in range(first, stop):
        batch, line = group // groups, group % groups * LANES
        start, used = batch * batch_stride + line * line_stride, min(LANES, lines - line)
        _copy(zero, source[start:], outside, work[1], inside, used, count)
        through(zero, rows(work[1], zero), rows(work, zero), tables, forward)
        _copy(zero, work[1], inside, target[start:], outside, used, count)
