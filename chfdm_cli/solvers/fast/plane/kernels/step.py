"""A step on a plane. It first takes f at the start, by `Problem.explicit_step` on each mode:

    U⁺ = of_u·U + of_f·f(U) + of_kick·kick.

f(U) and the kick are its *terms*. All but the exponential schemes have of_f = −τB·of_kick. If B is
a finite difference, kick − τBf(U) is then formed by a stencil, as the only term, which saves a
transform.

The transforms go by rows and then by columns, so a step has these phases:

    FORWARD     Each strip forms its terms, and transforms them along y.
    UPDATE      Each panel is transformed along x, updated by the formula, and transformed back.
    BACKWARD    Each strip is transformed back along y, into u.

A scheme that also takes f at the end of the step then corrects that result, as corrector.py
explains. Its strips go straight on to form the residual and transform it along y. Then comes

    CORRECT     Each panel is transformed along x, corrected, and transformed back,

and BACKWARD again. A strip or a panel stays in the cache throughout its phase. It is one *task*,
and threads share the tasks of a phase (phases.py). `arguments.py` has the layout of the arrays.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel, spliced
from chfdm_cli.simd.primitives import absolute, lane_bits, larger, muladd, rows, transpose, zeros
from chfdm_cli.simd.signatures import Integers1D, StridedFloats4D
from chfdm_cli.solvers.fast.plane.kernels.arguments import (
    BACKWARD,
    F_ROWS,
    FINISHED,
    FLUXES_ACROSS,
    FLUXES_ALONG,
    FORWARD,
    IS_INSIDE,
    MARGIN,
    SIGMA_ROW,
    TERMS,
    UPDATE,
    X_ROW,
    Arrays,
    Corrector,
    Parameters,
    ProgressArray,
    Scratch,
    SideTables,
)
from chfdm_cli.solvers.fast.plane.kernels.corrector import correction, form_residual, remember_f
from chfdm_cli.solvers.fast.plane.kernels.phases import finish_task, needs_residual, take_task
from chfdm_cli.solvers.fast.plane.kernels.rows import (
    Noise,
    Plane,
    Strip,
    add_laplacian,
    evaluate_f,
    fill_ghosts,
    row_kick,
)
from chfdm_cli.solvers.transforms.kernels.arguments import FourierTable
from chfdm_cli.solvers.transforms.kernels.fourier import clear, fft, mix, mixed


class _Squares(NamedTuple):
    """Sixteen lines as squares of 16×16 numbers. Transposing each puts a line in each lane."""

    start: Rows
    spacing: int  # from a square to the next, in vectors
    row_spacing: int  # within a square, in numbers


@kernel
def _place_and_fft(
    zero: Lanes, lines: _Squares, entries: Rows, table: FourierTable, slots: Integers
) -> None:
    """The forward transform of fourier.py, all but its mixing."""
    clear(zero, entries, table)
    for square in range(len(slots) // LANES):
        places = rows(slots, zeros(1)) + square * LANES
        transpose(lines.start + square * lines.spacing, lines.row_spacing, entries, places)
    fft(zero, entries, table)


@kernel
def _transform_back(
    zero: Lanes, modes: Rows, lines: _Squares, entries: Rows, table: FourierTable, slots: Integers
) -> None:
    mix(modes, entries, table)
    fft(zero, entries, table)
    for square in range(len(slots) // LANES):
        places = rows(slots, zeros(1)) + square * LANES
        transpose(entries, places, lines.start + square * lines.spacing, lines.row_spacing)


@inlined
def _strip_of_rows(start: Rows, pitch: int) -> _Squares:
    return _Squares(start, spacing=1, row_spacing=pitch * LANES)


@inlined
def _panel_of_columns(zero: Lanes, halfway: Floats, term: int, panel: int) -> _Squares:
    start = rows(halfway[term], zero) + panel * LANES
    return _Squares(start, spacing=halfway.shape[2], row_spacing=LANES)


@spliced
def _transform_strip(
    zero: Lanes, lines: _Squares, modes: Rows, entries: Rows, tables: SideTables
) -> None:
    _place_and_fft(zero, lines, entries, tables.fourier.forward, tables.forward_slots)
    mix(entries, modes, tables.fourier.forward)


@spliced
def _update_panel(
    zero: Lanes, arrays: Arrays, panel: int, modes: Rows, entries: Rows, tables: SideTables
) -> None:
    factors, forward = rows(arrays.factors[panel], zero), tables.fourier.forward
    terms = len(arrays.halfway)
    for term in range(terms - 1, -1, -1):
        columns = _panel_of_columns(zero, arrays.halfway, term, panel)
        _place_and_fft(zero, columns, entries, forward, tables.forward_slots)
        for k in range(len(forward.slots)):
            of_mode = factors + k * (1 + terms)
            total = modes[k] * of_mode[0] if term == terms - 1 else modes[k]
            modes[k] = muladd(mixed(entries, forward, k), of_mode[1 + term], total)


@spliced
def _correct_panel(
    zero: Lanes,
    arrays: Arrays,
    panel: int,
    modes: Rows,
    entries: Rows,
    tables: SideTables,
    corrector: Corrector,
    slope: float,
) -> None:
    g, forward = rows(arrays.correction_factors[panel], zero), tables.fourier.forward
    columns = _panel_of_columns(zero, arrays.halfway, np.int64(0), panel)
    _place_and_fft(zero, columns, entries, forward, tables.forward_slots)
    for k in range(len(forward.slots)):
        modes[k] = modes[k] + correction(g[k], mixed(entries, forward, k), corrector, slope)


def advance_planes(*, on_faces: bool, corrects: bool) -> Any:
    write_kick = row_kick(on_faces)

    @inlined
    def form_terms(
        zero: Lanes,
        plane: Plane,
        parameters: Parameters,
        noise: Noise,
        sheets: tuple[Floats, Floats],
        strip: Strip,
        work: Rows,
    ) -> None:
        """Write a strip of each term."""
        pitch, by_stencil = plane.pitch, parameters.stencil_scale != 0
        first_row, has_noise = strip.first_row, len(sheets[0]) > 0
        f_below = work + F_ROWS * pitch
        f_here, f_above = f_below + pitch, f_below + 2 * pitch
        # The stencil needs f on the next row. So it starts two rows early, and forms only f there.
        start = first_row - 2 if by_stencil else first_row
        for index in range(start, strip.stop_row):
            term = work + (TERMS + index - first_row) * pitch
            f_below, f_here, f_above = f_here, f_above, f_below
            if by_stencil:
                f_index, f_target, kick = index + 1, f_above, term
            else:
                f_index, f_target, kick = index, term, term + LANES * pitch
            evaluate_f(plane, parameters.f, f_index, f_target)
            if index < first_row:
                continue
            if has_noise:
                write_kick(zero, plane, noise, sheets, index, kick)
            elif by_stencil:
                for k in range(plane.vectors):
                    term[k] = zero
            if by_stencil:
                scale, x_weight = parameters.stencil_scale, parameters.x_weight
                add_laplacian(zero, plane, f_below, f_here, f_above, scale, x_weight, term)

    @kernel
    def advance(
        zero: Lanes,
        arrays: Arrays,
        sheets: tuple[StridedFloats4D, StridedFloats4D],
        first_step: int,
        parameters: Parameters,
        x_tables: SideTables,
        y_tables: SideTables,
        scratch: Scratch,
        counters: Integers1D,
        shared_progress: ProgressArray,
    ) -> None:
        """Advance each sample by each step of `sheets` (step, sample, x, y), used in rotation.

        Any number of threads may make this call at once, each with its own `scratch`. If a step
        fails, the progress shows where, and u is as it was before that update or correction.
        """
        u, halfway, progress = arrays.u, arrays.halfway, shared_progress[0]
        pitch, steps, corrector = u.shape[2] // LANES, len(sheets[0]), parameters.corrector
        work, entries = rows(scratch.rows[0, MARGIN:], zero), rows(scratch.entries, zero)
        remembered = rows(rows(arrays.remembered, zeros(1)) + MARGIN, zero)
        peaks = zero
        while True:
            part = take_task(counters, progress)
            phase, sample, step = progress.phase, progress.sample, progress.step
            if phase == FINISHED:
                break
            start = rows(u[sample, 0, MARGIN:], zero)
            plane = Plane(start, parameters.x, parameters.y, len(arrays.factors), pitch)
            stop_row = min((part + 1) * LANES, plane.x.size)
            strip = Strip(part * LANES, stop_row, is_inside=work + IS_INSIDE * pitch)

            if phase == FORWARD:
                if corrects:
                    found = remember_f(zero, plane, strip, parameters, remembered, work)
                    arrays.maxima[part, 0], arrays.maxima[part, 1] = found
                noise = Noise(
                    sigma_addresses=parameters.sigma,
                    t=(first_step + step) * parameters.tau,
                    scales=parameters.noise_scales,
                    sites=arrays.sites,
                    x_row=work + X_ROW * pitch,
                    sigma_row=work + SIGMA_ROW * pitch,
                    fluxes_across=work + FLUXES_ACROSS * pitch,
                    fluxes_along=work + FLUXES_ALONG * pitch,
                )
                source = sample % sheets[0].shape[1]
                normals = sheets[0][step, source], sheets[1][step, source]
                form_terms(zero, plane, parameters, noise, normals, strip, work)
                for term in range(len(halfway)):
                    lines = _strip_of_rows(work + (TERMS + term * LANES) * pitch, pitch)
                    _transform_strip(
                        zero, lines, rows(halfway[term, part], zero), entries, y_tables
                    )

            elif phase == BACKWARD:
                values, modes = start + strip.first_row * pitch, rows(halfway[0, part], zero)
                _transform_back(
                    zero,
                    modes,
                    _strip_of_rows(values, pitch),
                    entries,
                    y_tables.fourier.backward,
                    y_tables.backward_slots,
                )
                if on_faces:  # only fluxes read the ghosts of u
                    for index in range(LANES):
                        fill_ghosts(plane, values + index * pitch)
                if corrects and needs_residual(progress, corrector):
                    residuals, slopes = work + TERMS * pitch, work + F_ROWS * pitch
                    found = form_residual(
                        zero, plane, strip, parameters, progress, remembered, residuals, slopes
                    )
                    arrays.maxima[part, 0], arrays.maxima[part, 1] = found
                    _transform_strip(
                        zero, _strip_of_rows(residuals, pitch), modes, entries, y_tables
                    )
                elif step == steps - 1:
                    for k in range(LANES * pitch - 1):  # the last vector reaches the next strip
                        peaks = larger(absolute(values[k]), peaks)

            else:
                modes = rows(arrays.modes[sample, part], zero)
                if phase == UPDATE:
                    _update_panel(zero, arrays, part, modes, entries, x_tables)
                elif corrects:
                    _correct_panel(
                        zero, arrays, part, modes, entries, x_tables, corrector, progress.slope
                    )
                columns = _panel_of_columns(zero, halfway, np.int64(0), part)
                _transform_back(
                    zero,
                    modes,
                    columns,
                    entries,
                    x_tables.fourier.backward,
                    x_tables.backward_slots,
                )
                # The FFT spreads anything that is not finite to every entry.
                if lane_bits(~(absolute(entries[0]) < math.inf)):
                    progress.is_not_finite = True
            finish_task(counters, progress, arrays, corrector, steps)
        rows(scratch.peaks, zero)[0] = peaks

    return advance
