"""A fast transform of sixteen lines at once, one to a lane: a *bundle*.

Each boundary's transform is a complex Fourier transform between two sparse maps, as `../tables.py`
derives. Row 2i of `entries` is the real part of entry i, and row 2i + 1 its imaginary part.
"""

from typing import NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel, spliced
from chfdm_cli.simd.primitives import muladd, rows, transpose
from chfdm_cli.simd.signatures import Floats1D
from chfdm_cli.solvers.transforms.kernels.arguments import FourierTable
from chfdm_cli.solvers.transforms.kernels.cooley_tukey import cooley_tukey, times


class _Strides(NamedTuple):
    """Of a bundle, in numbers. One of the two is 1."""

    between: int  # its lines
    along: int  # a line


@kernel
def _multiply(source: Rows, target: Rows, picks: Integers, factors: Floats) -> None:
    """target[k] = factors[k]·source[picks[k]], for complex entries."""
    for k in range(len(picks)):
        entry = source + 2 * picks[k]
        target[2 * k], target[2 * k + 1] = times(entry, np.int64(1), factors[k, 0], factors[k, 1])


@kernel
def fft(zero: Lanes, entries: Rows, table: FourierTable) -> None:
    """In place, by the method of ../plans.py. It may spoil as many rows again after the entries."""
    spare = entries + 2 * len(table.twiddles)
    if len(table.chirps):
        _multiply(entries, spare, table.chirp_picks[0], table.chirps[0])
        cooley_tukey(zero, spare, entries, table.twiddles, table.radices)
        _multiply(spare, entries, table.chirp_picks[1], table.chirps[1])
    cooley_tukey(zero, entries, spare, table.twiddles, table.radices)
    if len(table.chirps):
        _multiply(entries, entries, table.chirp_picks[2, : table.outputs], table.chirps[2])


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
    if len(table.slots) < table.input_rows:
        for row in range(table.input_rows):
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
