"""Turns a boundary's sine, cosine or real Fourier transform into tables for the compiled FFT.

That is a transform of complex numbers, whose method plans.py chooses.

`Boundary.fourier_form` places the unknowns in a real sequence z of length N. With Z its discrete
Fourier transform, each amplitude is Re(φ·Z[j]) for some factor φ and frequency j.

If N is odd, the FFT takes z as it is. If N is even, it takes w[m] = z[2m] + i·z[2m+1], which is
half as long. With W the transform of w, and ω = exp(−2πi/N),

    Z[j] = ½(1 − iωʲ)·W[j] + ½(1 + iωʲ)·conj(W[−j]).

Either way an amplitude is a real combination of the four parts of W[j] and W[−j]. So as matrices,

    to_modes = mixing · FFT · placing,

where the outer two are sparse. The transform is orthonormal, so `from_modes` is the transpose,

    from_modes = placingᵀ · FFTᵀ · mixingᵀ.

As a real matrix, FFTᵀ is the same FFT with the real and imaginary parts swapped before and after.
The FFT wants its input in an order of its own. Both the swap and that order are built into the
tables, so they cost nothing.
"""

from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.boundaries.boundary import Boundary
from chfdm_cli.solvers.transforms.kernels.arguments import FourierTable, FourierTables
from chfdm_cli.solvers.transforms.plans import Plan, quickest_plan

_TERMS = 4  # in a row of the mixing


@lru_cache(maxsize=32)
def fourier_tables(boundary: Boundary, n: int) -> FourierTables:
    """For an axis of n cells."""
    size, slots, picks, weights = _placing_and_mixing(boundary, n)
    # Bluestein's method saves the work of entries that are zero, or are not wanted.
    placed, mixed = int(slots.max()) // 2 + 1, int(picks.max()) // 2 + 1

    plan = quickest_plan(size, inputs=placed, outputs=mixed)
    forward = _table(plan, _input_rows(plan).argsort()[slots], picks, weights)

    plan = quickest_plan(size, inputs=mixed, outputs=placed)
    picks, weights = _transposed(_other_part(picks), weights, 2 * size)
    rows = _input_rows(plan)
    return FourierTables(forward, _table(plan, _other_part(slots), picks[rows], weights[rows]))


def _placing_and_mixing(boundary: Boundary, n: int) -> tuple[int, Integers, Integers, Floats]:
    """The length of the FFT, and the slots, picks and weights for entries in natural order."""
    length, places, frequencies, factors = boundary.fourier_form(n)
    # An amplitude is Re(direct·W[j] + conjugate·conj(W[−j])).
    if length % 2:  # W[−j] is conj(W[j]), so the lower half of W is enough
        size, slots = length, 2 * places
        is_low = 2 * frequencies < length
        direct, conjugate = np.where(is_low, factors, 0), np.where(is_low, 0, factors)
        plus = minus = 2 * np.minimum(frequencies, length - frequencies)
    else:
        size, slots = length // 2, places
        i_omega = 1j * np.exp(-2j * np.pi * frequencies / length)
        direct, conjugate = factors * (1 - i_omega) / 2, factors * (1 + i_omega) / 2
        plus, minus = 2 * (frequencies % size), 2 * (-frequencies % size)  # rows of W[j] and W[−j]
    picks = np.stack([plus, plus + 1, minus, minus + 1], axis=1)
    weights = np.stack([direct.real, -direct.imag, conjugate.real, conjugate.imag], axis=1)
    return size, slots, picks, weights


def _input_rows(plan: Plan) -> Integers:
    """For each row of the FFT's input, the row that it has in the natural order."""
    return np.stack([2 * plan.order, 2 * plan.order + 1], axis=1).ravel()


def _table(plan: Plan, slots: Integers, picks: Integers, weights: Floats) -> FourierTable:
    return FourierTable(
        slots=slots,
        input_rows=2 * len(plan.order),
        outputs=plan.outputs,
        picks=picks,
        weights=weights,
        twiddles=plan.twiddles,
        radices=plan.radices,
        chirp_picks=plan.chirp_picks,
        chirps=plan.chirps,
    )


def _other_part(rows: Integers) -> Integers:
    """For the row of a real part that of the imaginary part, and the reverse."""
    return rows ^ 1


def _transposed(picks: Integers, weights: Floats, inputs: int) -> tuple[Integers, Floats]:
    """Of a mixing with so many inputs. Rows with fewer terms are padded with weights of zero."""
    columns: list[dict[int, float]] = [{} for _ in range(inputs)]
    for row, terms in enumerate(zip(picks.tolist(), weights.tolist(), strict=True)):
        for pick, weight in zip(*terms, strict=True):
            if weight:
                columns[pick][row] = columns[pick].get(row, 0) + weight
    new_picks, new_weights = [], []
    for column in columns:
        padding = [0] * (_TERMS - len(column))
        new_picks.append([*column, *padding])
        new_weights.append([*column.values(), *padding])
    return np.array(new_picks, dtype=np.int64), np.array(new_weights, dtype=np.float64)
