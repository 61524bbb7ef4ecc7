"""Operations on the normals that stand for a Brownian sheet."""

import math

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import muladd, rows


@inlined
def slab(zero: Lanes, normals: Floats, step: int, block: int) -> Rows:
    """The cells of one block in one step."""
    return rows(normals, zero) + (step * normals.shape[1] + block) * normals.shape[2]


@kernel
def coarsen(
    zero: Lanes,
    fine: Floats,
    coarse: Floats,
    unfinished: Floats,
    cell_ratio: int,
    step_ratio: int,
    first_step: int,
) -> int:
    """Sum fine cells and steps into coarse ones, and return how many coarse steps are complete.

    Coarse cell k is [kh, (k + 1)h]. `unfinished` carries a partly summed step between calls.
    """
    blocks, cells, _ = unfinished.shape
    sums, scale = rows(unfinished, zero), 1 / math.sqrt(cell_ratio * step_ratio)
    complete = 0
    for step in range(fine.shape[0]):
        for block in range(blocks):
            source = slab(zero, fine, step, block)
            for cell in range(cells):
                total = sums[block * cells + cell]
                for part in range(cell * cell_ratio, (cell + 1) * cell_ratio):
                    total = total + source[part]
                sums[block * cells + cell] = total
        if (first_step + step + 1) % step_ratio == 0:
            target = slab(zero, coarse, complete, 0)
            for index in range(blocks * cells):
                target[index], sums[index] = scale * sums[index], zero
            complete += 1
    return complete


@kernel
def project(zero: Lanes, normals: Floats, direction: Floats, totals: Floats) -> None:
    """Add each sample's inner product with `direction` (step, cell) to `totals`."""
    for step in range(direction.shape[0]):
        for block in range(normals.shape[1]):
            row, total = slab(zero, normals, step, block), rows(totals, zero)[block]
            for cell in range(direction.shape[1]):
                total = muladd(row[cell], direction[step, cell], total)
            rows(totals, zero)[block] = total
