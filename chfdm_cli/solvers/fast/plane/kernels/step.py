"""An explicit step on a plane. On each mode it is `Problem.explicit_step`:

    U⁺ = of_u·U + of_f·f(U) + of_kick·kick.

f(U) and the kick are its *terms*. The semi-implicit scheme has of_f = −τB·of_kick. If B is a
finite difference, kick − τBf(U) is then formed by a stencil, as the only term, which saves a
transform.

The transforms go by rows and then by columns, so a step has three phases:

1. Each strip forms its terms, and transforms them along y.
2. Each panel is transformed along x, updated by the formula, and transformed back along x.
3. Each strip is transformed back along y, into u.

A strip or a panel stays in the cache throughout its phase. It is one *task*, and threads share the
tasks of a phase. `arguments.py` has the layout of the arrays.
"""

import math
from typing import Any, NamedTuple

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.counters import count_of, count_up
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import absolute, lane_bits, larger, muladd, rows, transpose, zeros
from chfdm_cli.simd.signatures import Integers1D, StridedFloats4D
from chfdm_cli.solvers.fast.plane.kernels.arguments import (
    DONE,
    F_ROWS,
    FAILED,
    FLUXES_ACROSS,
    FLUXES_ALONG,
    MARGIN,
    SIGMA_ROW,
    TAKEN,
    TERMS,
    X_ROW,
    Arrays,
    Outcome,
    Parameters,
    Scratch,
    SideTables,
)
from chfdm_cli.solvers.fast.plane.kernels.rows import (
    Noise,
    Plane,
    add_laplacian,
    evaluate_f,
    fill_ghosts,
    row_kick,
)
from chfdm_cli.solvers.transforms.kernels.arguments import FourierTable
from chfdm_cli.solvers.transforms.kernels.fourier import clear, fft, mix, mixed

_STRIPS_FORWARD, _PANELS, _STRIPS_BACKWARD = range(3)  # the phases


class _Squares(NamedTuple):
    """Sixteen lines as squares of 16×16 numbers. Transposing each puts a line in each lane."""

    start: Rows
    spacing: int  # from a square to the next, in vectors
    row_spacing: int  # within a square, in numbers


@inlined
def _phase_of(task: int, strips: int, panels: int) -> tuple[int, int]:
    """For one of a step's tasks: its phase, and which strip or panel it takes."""
    if task < strips:
        return _STRIPS_FORWARD, task
    if task < strips + panels:
        return _PANELS, task - strips
    return _STRIPS_BACKWARD, task - strips - panels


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
def _update_panel(
    zero: Lanes,
    halfway: Floats,
    panel: int,
    modes: Rows,
    factors: Rows,
    entries: Rows,
    tables: SideTables,
) -> bool:
    """The second phase. Its result replaces the first term. Return whether that is finite."""
    forward, backward = tables.fourier
    terms = len(halfway)
    for term in range(terms - 1, -1, -1):
        start = rows(halfway[term], zero) + panel * LANES
        columns = _Squares(start, spacing=halfway.shape[2], row_spacing=LANES)
        _place_and_fft(zero, columns, entries, forward, tables.forward_slots)
        for k in range(len(forward.slots)):
            of_mode = factors + k * (1 + terms)
            total = modes[k] * of_mode[0] if term == terms - 1 else modes[k]
            modes[k] = muladd(mixed(entries, forward, k), of_mode[1 + term], total)
    _transform_back(zero, modes, columns, entries, backward, tables.backward_slots)
    # The FFT spreads anything that is not finite to every entry.
    return not lane_bits(~(absolute(entries[0]) < math.inf))


def advance_planes(*, on_faces: bool) -> Any:
    write_kick = row_kick(on_faces)

    @inlined
    def form_terms(
        zero: Lanes,
        plane: Plane,
        parameters: Parameters,
        noise: Noise,
        sheets: tuple[Floats, Floats],
        first_row: int,
        work: Rows,
    ) -> None:
        """Write a strip of each term."""
        pitch, by_stencil = plane.pitch, parameters.stencil_scale != 0
        has_noise = len(sheets[0]) > 0
        f_below = work + F_ROWS * pitch
        f_here, f_above = f_below + pitch, f_below + 2 * pitch
        # The stencil needs f on the next row. So it starts two rows early, and forms only f there.
        start = first_row - 2 if by_stencil else first_row
        for index in range(start, min(first_row + LANES, plane.x.size)):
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
    ) -> Outcome:
        """Advance each sample by each step of `sheets` (step, sample, x, y), used in rotation.

        Any number of threads may make this call at once, each with its own `scratch`. Tasks are
        numbered by sample, step, phase, and strip or panel. A thread takes the next one, and waits
        until all those of earlier phases are done.
        """
        u, halfway = arrays.u, arrays.halfway
        forward, backward = y_tables.fourier
        pitch, steps = u.shape[2] // LANES, len(sheets[0])
        strips, panels = halfway.shape[1], len(arrays.factors)
        step_tasks = strips + panels + strips
        work, entries = rows(scratch.rows[0, MARGIN:], zero), rows(scratch.entries, zero)
        peaks = zero
        while True:
            task = count_up(counters, TAKEN)
            if task >= len(u) * steps * step_tasks:
                break
            earlier_steps, task_in_step = divmod(task, step_tasks)
            sample, step = divmod(earlier_steps, steps)
            phase, part = _phase_of(task_in_step, strips, panels)
            earlier_tasks = task - part
            while count_of(counters, DONE) < earlier_tasks and not count_of(counters, FAILED):
                pass  # for less than one task's time
            if count_of(counters, FAILED):
                break

            start = rows(u[sample, 0, MARGIN:], zero)
            plane = Plane(start, parameters.x, parameters.y, vectors=panels, pitch=pitch)
            if phase == _STRIPS_FORWARD:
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
                form_terms(zero, plane, parameters, noise, normals, part * LANES, work)
                for term in range(len(halfway)):
                    values = work + (TERMS + term * LANES) * pitch
                    lines = _Squares(values, spacing=1, row_spacing=pitch * LANES)
                    _place_and_fft(zero, lines, entries, forward, y_tables.forward_slots)
                    mix(entries, rows(halfway[term, part], zero), forward)
            elif phase == _PANELS:
                modes = rows(arrays.modes[sample, part], zero)
                factors = rows(arrays.factors[part], zero)
                if not _update_panel(zero, halfway, part, modes, factors, entries, x_tables):
                    count_up(counters, FAILED)
                    return Outcome(failed=True, sample=sample, step=step)
            else:
                values = start + part * LANES * pitch
                lines = _Squares(values, spacing=1, row_spacing=pitch * LANES)
                modes = rows(halfway[0, part], zero)
                _transform_back(zero, modes, lines, entries, backward, y_tables.backward_slots)
                if on_faces:  # only fluxes read the ghosts of u
                    for index in range(LANES):
                        fill_ghosts(plane, values + index * pitch)
                if step == steps - 1:
                    for k in range(LANES * pitch - 1):  # the last vector reaches the next strip
                        peaks = larger(absolute(values[k]), peaks)
            count_up(counters, DONE)
        rows(scratch.peaks, zero)[0] = peaks
        return Outcome(failed=False, sample=0, step=0)

    return advance
