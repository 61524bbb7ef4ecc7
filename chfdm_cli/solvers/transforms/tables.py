"""Turns a boundary's sine, cosine or real Fourier transform into tables for the compiled FFT.

That is a mixed-radix Cooley–Tukey transform of complex numbers, in kernels/fourier.py.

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
The FFT wants its input in digit-reversed order. Both the swap and that order are built into the
tables, so they cost nothing.
"""

from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.boundaries.boundary import Boundary
from chfdm_cli.solvers.transforms.kernels.arguments import FourierTable, FourierTables

_LARGEST_RADIX = 61  # the cost of a pass grows with its radix, and that of SciPy's FFT does not
_TERMS = 4  # in a row of the mixing


@lru_cache(maxsize=32)
def fourier_tables(boundary: Boundary, n: int) -> FourierTables | None:
    """For an axis of n cells. None if the length of its FFT has a large prime factor."""
    length, places, frequencies, factors = boundary.fourier_form(n)
    # An amplitude is Re(direct·W[j] + conjugate·conj(W[−j])).
    if length % 2:
        size, slots = length, 2 * places
        direct, conjugate = factors, 0 * factors
    else:
        size, slots = length // 2, places
        i_omega = 1j * np.exp(-2j * np.pi * frequencies / length)
        direct, conjugate = factors * (1 - i_omega) / 2, factors * (1 + i_omega) / 2
    radices = _radices(size)
    if radices is None:
        return None
    plus, minus = 2 * (frequencies % size), 2 * (-frequencies % size)  # rows of W[j] and W[−j]
    picks = np.stack([plus, plus + 1, minus, minus + 1], axis=1)
    weights = np.stack([direct.real, -direct.imag, conjugate.real, conjugate.imag], axis=1)

    roots = np.exp(-2j * np.pi * np.arange(size) / size)
    twiddles = np.stack([roots.real, roots.imag], axis=1)
    digit_reversed = np.arange(size).reshape(radices).T.ravel()
    # The FFT's input has in its row k what, in natural order, is in the row source_rows[k].
    source_rows = np.stack([2 * digit_reversed, 2 * digit_reversed + 1], axis=1).ravel()
    forward = FourierTable(
        slots=source_rows.argsort()[slots],
        picks=picks,
        weights=weights,
        twiddles=twiddles,
        radices=np.array(radices, dtype=np.int64),
    )
    back_picks, back_weights = _transposed(_other_part(picks), weights, 2 * size)
    backward = forward._replace(
        slots=_other_part(slots), picks=back_picks[source_rows], weights=back_weights[source_rows]
    )
    return FourierTables(forward, backward)


def _other_part(rows: Integers) -> Integers:
    """For the row of a real part that of the imaginary part, and the reverse."""
    return rows ^ 1


def _radices(size: int) -> list[int] | None:
    """Its factors: at most one 2, then 4s, then odd primes. None if a prime is too large."""
    radices = []
    while size % 4 == 0:
        radices.append(4)
        size //= 4
    if size % 2 == 0:
        radices.insert(0, 2)
        size //= 2
    for radix in range(3, _LARGEST_RADIX + 1, 2):
        while size % radix == 0:
            radices.append(radix)
            size //= radix
    return radices if size == 1 else None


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
