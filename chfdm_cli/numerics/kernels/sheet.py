"""Operations on the normals (step, cell, lane) that stand for a Brownian sheet."""

import math

from chfdm_cli.numerics.grid import Floats
from chfdm_cli.numerics.kernels.lanes import Lanes, kernel
from chfdm_cli.numerics.kernels.primitives import muladd, rows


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
    cells, sums = unfinished.shape[0], rows(unfinished, zero)
    scale = 1 / math.sqrt(cell_ratio * step_ratio)
    complete = 0
    for step in range(fine.shape[0]):
        source = rows(fine, zero) + step * fine.shape[1]
        for cell in range(cells):
            total = sums[cell]
            for part in range(cell * cell_ratio, (cell + 1) * cell_ratio):
                total = total + source[part]
            sums[cell] = total
        if (first_step + step + 1) % step_ratio == 0:
            target = rows(coarse, zero) + complete * cells
            for cell in range(cells):
                target[cell], sums[cell] = scale * sums[cell], zero
            complete += 1
    return complete


@kernel
def project(zero: Lanes, normals: Floats, direction: Floats, totals: Floats) -> None:
    """Add each lane's inner product with `direction` (step, interior node) to `totals`."""
    total = rows(totals, zero)[0]
    for step in range(direction.shape[0]):
        row = rows(normals, zero) + (step * normals.shape[1] + 1)
        for node in range(direction.shape[1]):
            total = muladd(row[node], direction[step, node], total)
    rows(totals, zero)[0] = total


@kernel
def shift(zero: Lanes, normals: Floats, direction: Floats, amounts: Floats) -> None:
    """Add each lane's multiple of `direction` to `normals`."""
    amount = rows(amounts, zero)[0]
    for step in range(direction.shape[0]):
        row = rows(normals, zero) + (step * normals.shape[1] + 1)
        for node in range(direction.shape[1]):
            row[node] = muladd(amount, direction[step, node], row[node])
