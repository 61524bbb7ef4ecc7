"""Sums over the normals of a Brownian sheet, which are laid out as (step, block, cell, lane).

As in every kernel, `zero` is a vector of zeros, whose type says how many lanes a block has.
"""

import math

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.lanes import Lanes, Rows, inlined, kernel
from chfdm_cli.simd.primitives import muladd, rows
from chfdm_cli.simd.signatures import Floats1D, Floats2D, Floats3D, Floats4D


@inlined
def cells_of(zero: Lanes, normals: Floats, step: int, block: int) -> Rows:
    """The normals of one block in one step."""
    return rows(normals, zero) + (step * normals.shape[1] + block) * normals.shape[2]


@kernel
def coarsen(
    zero: Lanes,
    fine: Floats4D,
    coarse: Floats4D,
    unfinished: Floats3D,
    cell_ratio: int,
    step_ratio: int,
    first_step: int,
) -> int:
    """Sum fine cells and steps into coarse ones, and return how many coarse steps are complete.

    A coarse normal is the sum of the k fine ones that it covers, over √k. `unfinished` (block,
    cell, lane) carries a partly summed step between calls.
    """
    blocks, cells, _ = unfinished.shape
    sums, scale = rows(unfinished, zero), 1 / math.sqrt(cell_ratio * step_ratio)
    complete = 0
    for step in range(fine.shape[0]):
        for block in range(blocks):
            source = cells_of(zero, fine, step, block)
            for cell in range(cells):
                total = sums[block * cells + cell]
                for part in range(cell * cell_ratio, (cell + 1) * cell_ratio):
                    total = total + source[part]
                sums[block * cells + cell] = total
        if (first_step + step + 1) % step_ratio == 0:
            target = cells_of(zero, coarse, complete, 0)
            for index in range(blocks * cells):
                target[index], sums[index] = scale * sums[index], zero
            complete += 1
    return complete


@kernel
def project(zero: Lanes, normals: Floats4D, direction: Floats2D, totals: Floats1D) -> None:
    """Add each sample's inner product with `direction` (step, cell) to `totals`.

    A conditional density integrates exactly over that one component of the noise.
    """
    for step in range(direction.shape[0]):
        for block in range(normals.shape[1]):
            cells, total = cells_of(zero, normals, step, block), rows(totals, zero)[block]
            for cell in range(direction.shape[1]):
                total = muladd(cells[cell], direction[step, cell], total)
            rows(totals, zero)[block] = total
