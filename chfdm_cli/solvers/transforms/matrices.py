"""The matrices of `kernels/folded.py`, from a boundary's own transform of the unit vectors."""

from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.axis import Axis
from chfdm_cli.solvers.transforms.kernels.arguments import FoldedMatrices, FoldedMatrix

# On a longer line the FFT is quicker. It is empirical, and changes only the speed.
MOST_CELLS = 48


@lru_cache(maxsize=32)
def folded_matrices(axis: Axis) -> FoldedMatrices:
    size = axis.unknown_count
    modes = axis.boundary.to_modes(np.eye(size), 0)  # (mode, unknown)
    is_even = np.sum(modes * modes[:, ::-1], axis=1) > 0
    even, odd = np.flatnonzero(is_even), np.flatnonzero(~is_even)
    left, right = np.split(np.arange(size), [(size + 1) // 2])
    # A difference is the left value less the right one, so it takes the left one's weight.
    matrix = np.where(is_even[:, None], modes, modes[:, ::-1])
    return FoldedMatrices(
        forward=_in_pairs(matrix, [(even, left), (odd, right)]),
        backward=_in_pairs(matrix.T, [(left, even), (right, odd)]),
    )


def _in_pairs(matrix: Floats, blocks: list[tuple[Integers, Integers]]) -> FoldedMatrix:
    """Of these blocks (rows, columns). A row that is left over is paired with itself."""
    terms = max(len(columns) for _, columns in blocks)
    all_rows, all_columns, all_entries = [], [], []
    for rows, columns in blocks:
        padding = (0, terms - len(columns))
        for first in range(0, len(rows), 2):
            pair = rows[[first, min(first + 1, len(rows) - 1)]]
            all_rows.append(pair)
            all_columns.append(np.pad(columns, padding))
            all_entries.append(np.pad(matrix[np.ix_(pair, columns)].T, [padding, (0, 0)]))
    entries = np.ascontiguousarray(all_entries)
    return FoldedMatrix(len(matrix), np.array(all_rows), np.array(all_columns), entries)
