"""The transform of a short line as a product with a matrix, which is then quicker than an FFT.

Every mode is even or odd about the middle of the line. So the line is first *folded*: its left half
becomes the sums of mirrored values, and its right half their differences. An even mode then needs
only the left half and an odd one only the right, which halves the work:

    to_modes = matrix · folding,        from_modes = folding · matrixᵀ.

`scratch` has two rows for each unknown.
"""

from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import muladd
from chfdm_cli.solvers.transforms.kernels.arguments import FoldedMatrix


@inlined
def _fold(source: Rows, target: Rows, size: int) -> None:
    target[size // 2] = source[size // 2]  # the middle of an odd size is its own mirror image
    for k in range(size // 2):
        left, right = source[k], source[size - 1 - k]
        target[k], target[size - 1 - k] = left + right, left - right


@kernel
def _multiply(zero: Lanes, matrix: FoldedMatrix, source: Rows, target: Rows) -> None:
    for pair in range(len(matrix.rows)):
        first = second = zero
        for term in range(matrix.columns.shape[1]):
            value = source[matrix.columns[pair, term]]
            first = muladd(value, matrix.entries[pair, term, 0], first)
            second = muladd(value, matrix.entries[pair, term, 1], second)
        target[matrix.rows[pair, 0]], target[matrix.rows[pair, 1]] = first, second


@inlined
def to_modes(zero: Lanes, values: Rows, scratch: Rows, forward: FoldedMatrix) -> Rows:
    _fold(values, scratch, forward.size)
    _multiply(zero, forward, scratch, scratch + forward.size)
    return scratch + forward.size


@inlined
def from_modes(zero: Lanes, amplitudes: Rows, scratch: Rows, backward: FoldedMatrix) -> Rows:
    _multiply(zero, backward, amplitudes, scratch)
    _fold(scratch, scratch, backward.size)
    return scratch
