"""An explicit step on a plane, by the formula in problem/schemes.py, in three phases:

0. Each strip of sixteen rows forms its terms, f and the kick, and transforms them along y.
1. Each panel of sixteen modes in y is transformed along x, multiplied, and transformed back.
2. Each strip is transformed back along y, into u.

A strip or a panel stays in the cache throughout its phase, and threads can share a phase. If B is a
stencil and its multiplier is the kick's, it is applied in phase 0, and there is only one term.
"""

import math
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.counters import count_of, count_up
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import absolute, lane_bits, larger, muladd, rows, transpose, zeros
from chfdm_cli.solvers.fast.plane.kernels.rows import (
    Noise,
    Plane,
    add_laplacian,
    evaluate_f,
    fill_ghosts,
    kick,
)
from chfdm_cli.solvers.transforms.kernels.fourier import Tables, butterflies, clear, mix, mixed

_PHASES = 3
_TAKEN, _DONE, _FAILED = range(3)  # the counters of tasks. A task is one strip or panel.


@kernel
def _forward(
    zero: Lanes,
    source: Rows,
    spacing: tuple[int, int],
    entries: Rows,
    tables: Tables,
    slots: Integers,
) -> None:
    """Up to the mixing. `spacing` is of the squares, in vectors, and of their rows, in numbers."""
    clear(zero, entries, tables)
    for square in range(len(slots) // LANES):
        places = rows(slots, zeros(1)) + square * LANES
        transpose(source + square * spacing[0], spacing[1], entries, places)
    butterflies(zero, entries, entries + 2 * len(tables[3]), tables)


@kernel
def _back(
    zero: Lanes,
    modes: Rows,
    target: Rows,
    spacing: tuple[int, int],
    entries: Rows,
    tables: Tables,
    slots: Integers,
) -> None:
    mix(modes, entries, tables)
    butterflies(zero, entries, entries + 2 * len(tables[3]), tables)
    for square in range(len(slots) // LANES):
        places = rows(slots, zeros(1)) + square * LANES
        transpose(entries, places, target + square * spacing[0], spacing[1])


@inlined
def _multiply(
    zero: Lanes,
    halfway: Floats,
    index: int,
    modes: Rows,
    factors: Rows,
    entries: Rows,
    tables: tuple[Tables, Tables],
    slots: Integers,
) -> None:
    """Phase 1, for one panel. The result replaces the first term."""
    count, by_squares = len(halfway), (halfway.shape[2], np.int64(LANES))
    for term in range(count - 1, -1, -1):
        squares = rows(halfway[term], zero) + index * LANES
        _forward(zero, squares, by_squares, entries, tables[1], slots[1])
        for k in range(len(tables[1][0])):
            own = factors + k * (count + 1)
            kept = modes[k] * own[0] if term == count - 1 else modes[k]
            modes[k] = muladd(mixed(entries, tables[1], k), own[1 + term], kept)
    _back(zero, modes, squares, by_squares, entries, tables[0], slots[0])


def advance_planes(on_faces: bool) -> Any:
    kick_row = kick(on_faces)

    @inlined
    def form_terms(
        zero: Lanes,
        plane: Plane,
        f: tuple[int, int],
        stencil: float,
        noise: Noise,
        sheets: tuple[Floats, Floats],
        first: int,
        terms: Rows,
    ) -> None:
        """Sixteen rows of each term. The three rows after them hold f for the stencil."""
        pitch = plane.pitch
        below, row, above = terms + 32 * pitch, terms + 33 * pitch, terms + 34 * pitch
        for index in range(first - 2 if stencil else first, min(first + LANES, plane.size)):
            target = terms + (index - first) * pitch
            below, row, above = row, above, below
            evaluate_f(plane, f, index + 1 if stencil else index, above if stencil else target)
            if index < first:
                continue
            if len(sheets[0]):
                own = target if stencil else target + LANES * pitch
                kick_row(zero, plane, noise, sheets, index, own)
            elif stencil:
                for k in range(plane.vectors):
                    target[k] = zero
            if stencil:
                add_laplacian(zero, plane, below, row, above, stencil, target)

    @kernel
    def take_steps(
        zero: Lanes,
        u: Floats,
        modes: Floats,
        factors: Floats,
        halfway: Floats,
        work: Floats,
        scratch: Floats,
        sheets: tuple[Floats, Floats],
        sites: Floats,
        addresses: tuple[tuple[int, int], tuple[int, int]],
        places: tuple[int, int, int],
        parameters: tuple[float, float, float, float],
        tables: tuple[Tables, Tables],
        slots: Integers,
        counters: Integers,
    ) -> int:
        """Advance each sample by each step of `sheets` (step, sample, x, y), used in rotation.

        `u` is (sample, x, y), with half a vector before each row. `modes` is (sample, panel, mode
        in x, lane), and `factors` is (panel, mode in x, keep then each term's, lane). `halfway` is
        (term, strip, mode in y, lane). `slots` are the tables' own, padded so that u's padding
        stays zero. Any number of threads may share a call, each with its own `work` and `scratch`.

        Return sample·steps + step for a failure. Otherwise `scratch` starts with the largest |u|.
        """
        (size, first_step, wraps), (mirror, tau, noise_scale, stencil) = places, parameters
        pitch, strips, steps = u.shape[2] // LANES, halfway.shape[1], len(sheets[0])
        terms, entries = rows(work[0, LANES // 2 :], zero), rows(scratch, zero)
        by_rows, peak = (np.int64(1), pitch * LANES), zero
        while True:
            task = count_up(counters, _TAKEN)
            if task >= len(u) * steps * _PHASES * strips:
                break
            phase, strip = task // strips, task % strips
            while count_of(counters, _DONE) < phase * strips and not count_of(counters, _FAILED):
                pass  # for less than one task's time
            if count_of(counters, _FAILED):
                break
            sample, step = phase // _PHASES // steps, phase // _PHASES % steps
            start = rows(u[sample, 0, LANES // 2 :], zero)
            plane = Plane(start, size, strips, pitch, wraps > 0, mirror)
            if phase % _PHASES == 0:
                t, source = (first_step + step) * tau, sample % sheets[0].shape[1]
                noise = Noise(addresses[1], t, noise_scale, sites, terms + 35 * pitch)
                own = sheets[0][step, source], sheets[1][step, source]
                form_terms(zero, plane, addresses[0], stencil, noise, own, strip * LANES, terms)
                for term in range(len(halfway)):
                    values = terms + term * LANES * pitch
                    _forward(zero, values, by_rows, entries, tables[1], slots[1])
                    mix(entries, rows(halfway[term, strip], zero), tables[1])
            elif phase % _PHASES == 1:
                panel, factor = rows(modes[sample, strip], zero), rows(factors[strip], zero)
                _multiply(zero, halfway, strip, panel, factor, entries, tables, slots)
                # Anything that is not finite has spread to every entry.
                if lane_bits(~(absolute(entries[0]) < math.inf)):
                    count_up(counters, _FAILED)
                    return int(phase // _PHASES)
            else:
                target, own_modes = start + strip * LANES * pitch, rows(halfway[0, strip], zero)
                _back(zero, own_modes, target, by_rows, entries, tables[0], slots[0])
                for index in range(LANES if on_faces else 0):
                    fill_ghosts(plane, target + index * pitch)
                for k in range(LANES * pitch - 1 if step == steps - 1 else 0):
                    peak = larger(absolute(target[k]), peak)
            count_up(counters, _DONE)
        entries[0] = peak
        return -1

    return take_steps
