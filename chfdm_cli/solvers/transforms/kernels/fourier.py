"""A fast transform of sixteen lines at once, one to a lane: a *bundle*.

Each boundary's transform is a complex Fourier transform between two sparse maps, as `../tables.py`
derives. The Fourier transform is Cooley and Tukey's, in place, with mixed radices and decimation in
time. Before a pass of radix r, the entries are transforms of length m, side by side. The pass joins
each r of them, X₀ … Xᵣ₋₁, into one of length rm. For each j < m that is a *butterfly*:

    Y[j + km] = Σₛ exp(−2πi·sk/r) · (exp(−2πi·sj/(rm))·Xₛ[j]),        k < r.

The inner exponential is the twiddle factor. Row 2i of `entries` is the real part of entry i, and
row 2i + 1 its imaginary part. In the code, `ai` is the imaginary part that goes with `a`.
"""

from typing import NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel, spliced
from chfdm_cli.simd.primitives import muladd, narrowed, rows, transpose, width_of
from chfdm_cli.simd.signatures import Floats1D
from chfdm_cli.solvers.transforms.kernels.arguments import FourierTable


class _Strides(NamedTuple):
    """Of a bundle, in numbers. One of the two is 1."""

    between: int  # its lines
    along: int  # a line


@inlined
def _twiddled(entry: Rows, to_imaginary: int, cosine: float, sine: float) -> tuple[Lanes, Lanes]:
    """The entry times cosine + i·sine. Its imaginary part is `to_imaginary` rows on."""
    real, imaginary = entry[0], entry[to_imaginary]
    return muladd(-imaginary, sine, real * cosine), muladd(real, sine, imaginary * cosine)


@kernel
def _radix_4_pass(zero: Lanes, entries: Rows, twiddles: Floats, m: int) -> None:
    """It takes a register's worth of lanes at a time, or their eight values would not fit."""
    narrow = narrowed(zero)
    parts = width_of(zero) // width_of(narrow)  # narrow rows to a row
    joins = len(twiddles) // (4 * m)  # how many transforms the pass makes
    gap = 2 * m * parts  # from Xₛ[j] to Xₛ₊₁[j], in narrow rows
    for j in range(m):
        angle = np.uint64(j * joins)  # unsigned, so that no index is checked for a sign
        cos_b, sin_b = twiddles[angle, 0], twiddles[angle, 1]
        cos_c, sin_c = twiddles[angle + angle, 0], twiddles[angle + angle, 1]
        cos_d, sin_d = twiddles[angle + angle + angle, 0], twiddles[angle + angle + angle, 1]
        for join in range(joins):
            for part in range(parts):
                at = rows(entries + 2 * j, narrow) + (4 * gap * join + part)
                a, ai = at[0], at[parts]
                b, bi = _twiddled(at + gap, parts, cos_b, sin_b)
                c, ci = _twiddled(at + 2 * gap, parts, cos_c, sin_c)
                d, di = _twiddled(at + 3 * gap, parts, cos_d, sin_d)
                # The four outputs are (a + c) ± (b + d) and (a − c) ∓ i(b − d).
                a, ai, c, ci = a + c, ai + ci, a - c, ai - ci
                b, bi, d, di = b + d, bi + di, b - d, bi - di
                at[0], at[parts] = a + b, ai + bi
                at[gap], at[gap + parts] = c + di, ci - d
                at[2 * gap], at[2 * gap + parts] = a - b, ai - bi
                at[3 * gap], at[3 * gap + parts] = c - di, ci + d


@kernel
def _odd_radix_pass(
    zero: Lanes, entries: Rows, spare: Rows, twiddles: Floats, radix: int, m: int
) -> None:
    """The terms s and r − s share a cosine and a sine, which halves the work.

    With x the twiddled inputs and θ = −2πsk/r, the outputs k and r − k are A ± iB, where

        A = x₀ + Σ (xₛ + xᵣ₋ₛ)·cos θ,    B = Σ (xₛ − xᵣ₋ₛ)·sin θ,    over 0 < s < r/2.

    `spare` holds those sums and differences, in four rows for each s.
    """
    size, half = len(twiddles), radix // 2
    joins, root = size // (radix * m), size // radix  # twiddles[root] is exp(−2πi/r)
    for j in range(m):
        for first in range(j, size, radix * m):
            at = entries + 2 * first
            for s in range(1, half + 1):
                angle, other = s * j * joins, (radix - s) * j * joins
                a, ai = _twiddled(at + 2 * s * m, 1, twiddles[angle, 0], twiddles[angle, 1])
                partner = at + 2 * (radix - s) * m
                b, bi = _twiddled(partner, 1, twiddles[other, 0], twiddles[other, 1])
                spare[4 * s - 4], spare[4 * s - 3] = a + b, ai + bi
                spare[4 * s - 2], spare[4 * s - 1] = a - b, ai - bi
            for k in range(half, -1, -1):  # the output 0 comes last, since it overwrites x₀
                a, ai, b, bi = at[0], at[1], zero, zero
                angle = 0
                for row in range(0, 4 * half, 4):
                    # Add k·root modulo the size, without a division.
                    angle += k * root if angle + k * root < size else k * root - size
                    cosine, sine = twiddles[angle, 0], twiddles[angle, 1]
                    a, ai = muladd(spare[row], cosine, a), muladd(spare[row + 1], cosine, ai)
                    b, bi = muladd(spare[row + 2], sine, b), muladd(spare[row + 3], sine, bi)
                low, high = at + 2 * k * m, at + 2 * (radix - k if k else 0) * m
                low[0], low[1] = a - bi, ai + b
                high[0], high[1] = a + bi, ai - b


@kernel
def fft(zero: Lanes, entries: Rows, table: FourierTable) -> None:
    """Of entries that stand in digit-reversed order. It may spoil as many rows again after them."""
    twiddles, m = table.twiddles, np.int64(1)
    row_count = 2 * len(twiddles)
    for index in range(len(table.radices)):
        radix = table.radices[index]
        if radix == 4:
            _radix_4_pass(zero, entries, twiddles, m)
        elif radix == 2:  # only ever the first pass, which has no twiddle factors
            for pair in range(0, row_count, 4):
                for row in range(pair, pair + 2):
                    a, b = entries[row], entries[row + 2]
                    entries[row], entries[row + 2] = a + b, a - b
        else:
            _odd_radix_pass(zero, entries, entries + row_count, twiddles, radix, m)
        m *= radix


@inlined
def mixed(source: Rows, table: FourierTable, row: int) -> Lanes:
    """One output of the mixing."""
    picks, weights = table.picks, table.weights
    total = source[picks[row, 0]] * weights[row, 0]
    for term in range(1, 4):
        total = muladd(source[picks[row, term]], weights[row, term], total)
    return total


@kernel
def mix(source: Rows, target: Rows, table: FourierTable) -> None:
    for row in range(len(table.picks)):
        target[row] = mixed(source, table, row)


@inlined
def clear(zero: Lanes, entries: Rows, table: FourierTable) -> None:
    """Before the unknowns are put in their slots, unless they fill every row."""
    row_count = 2 * len(table.twiddles)
    if len(table.slots) < row_count:
        for row in range(row_count):
            entries[row] = zero


@spliced
def to_modes(zero: Lanes, values: Rows, scratch: Rows, forward: FourierTable) -> Rows:
    """`scratch` has four rows an entry. The result is its second half, as `values` may be too."""
    entries, amplitudes = scratch, scratch + 2 * len(forward.twiddles)
    clear(zero, entries, forward)
    for k in range(len(forward.slots)):
        entries[forward.slots[k]] = values[k]
    fft(zero, entries, forward)
    mix(entries, amplitudes, forward)
    return amplitudes


@spliced
def from_modes(zero: Lanes, amplitudes: Rows, scratch: Rows, backward: FourierTable) -> Rows:
    """The transpose of `to_modes`."""
    entries, values = scratch, scratch + 2 * len(backward.twiddles)
    mix(amplitudes, entries, backward)
    fft(zero, entries, backward)
    for k in range(len(backward.slots)):
        values[k] = entries[backward.slots[k]]
    return values


@kernel
def _copy_bundle(
    zero: Lanes,
    source: Floats,
    given: _Strides,
    target: Floats,
    wanted: _Strides,
    lines: int,
    length: int,
) -> None:
    if lines == LANES and given.between == wanted.between == 1:  # whole vectors
        for k in range(length):
            rows(target[k * wanted.along :], zero)[0] = rows(source[k * given.along :], zero)[0]
    elif lines == LANES and length >= LANES:  # the layouts are transposes, so copy by squares
        for start in range(0, length, LANES):
            k = min(start, length - LANES)  # the last square may overlap the one before
            here = rows(source[k * given.along :], zero)
            there = rows(target[k * wanted.along :], zero)
            transpose(here, max(given), there, max(wanted))
    else:
        for line in range(lines):
            for k in range(length):
                value = source[line * given.between + k * given.along]
                target[line * wanted.between + k * wanted.along] = value


@kernel
def transform(
    zero: Lanes,
    source: Floats1D,
    target: Floats1D,
    work: Floats1D,
    table: FourierTable,
    before: int,
    after: int,
    share: int,
    shares: int,
    forward: bool,
) -> None:
    """Along the middle axis of a flattened array of the shape (before, unknowns, after).

    It takes one of so many equal `shares` of the bundles. `target` may be `source`. `work` is the
    scratch space of `to_modes`.
    """
    length = len(table.slots)
    # A batch is a run of evenly spaced lines. No bundle spans two, so a batch's last may be short.
    if after == 1:
        batches, batch_lines, in_array = 1, before, _Strides(between=length, along=1)
    else:
        batches, batch_lines, in_array = before, after, _Strides(between=1, along=after)
    in_lanes = _Strides(between=1, along=LANES)
    batch_bundles = (batch_lines + LANES - 1) // LANES
    bundles = batches * batch_bundles
    second_half = work[2 * len(table.twiddles) * LANES :]
    for bundle in range(bundles * share // shares, bundles * (share + 1) // shares):
        batch, line = bundle // batch_bundles, bundle % batch_bundles * LANES
        start = batch * batch_lines * length + line * in_array.between
        count = min(LANES, batch_lines - line)
        _copy_bundle(zero, source[start:], in_array, second_half, in_lanes, count, length)
        if forward:
            to_modes(zero, rows(second_half, zero), rows(work, zero), table)
        else:
            from_modes(zero, rows(second_half, zero), rows(work, zero), table)
        _copy_bundle(zero, second_half, in_lanes, target[start:], in_array, count, length)
