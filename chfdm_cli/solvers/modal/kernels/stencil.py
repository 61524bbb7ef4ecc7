"""The finite-difference Laplacian on planes."""

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, kernel


@kernel
def add_laplacian(
    zero: Lanes, target: Floats, values: Floats, scale: float, mirror: float, wraps: bool
) -> None:
    """Add `scale` times h²A `values`. Both are (sample, x, y), and `mirror` is as in Boundary."""
    last, edge = values.shape[1] - 1, 1.0 if wraps else mirror
    before, after = (last, 0) if wraps else (0, last)  # the unknowns that the ghosts copy
    for sample in range(len(values)):
        for k in range(last + 1):
            row, out = values[sample, k], target[sample, k]
            below = values[sample, k - 1 if k else before]
            above = values[sample, k + 1 if k < last else after]
            low, high = 1.0 if k else edge, 1.0 if k < last else edge
            for j in range(last + 1):
                out[j] += scale * (low * below[j] + high * above[j] - 4.0 * row[j])
            left, right = out[1:], row[1:]
            for j in range(last):
                left[j] += scale * row[j]
            for j in range(last):
                out[j] += scale * right[j]
            out[0] += scale * edge * row[before]
            out[last] += scale * edge * row[after]
