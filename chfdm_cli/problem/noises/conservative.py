"""∇·(σẆ), the Cahn–Hilliard–Cook term: one increment for each face, and one sheet for each axis."""

from dataclasses import dataclass

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.noises.white import White


@dataclass(frozen=True)
class Conservative(White):
    name = "conservative"
    on_faces = True

    def smoothness(self, grid: Grid) -> float:
        return -1.0

    def used(self, grid: Grid) -> list[tuple[slice, ...]]:
        faces = grid.boundary.faces(grid.n)
        return [
            tuple(faces if axis == across else grid.inner for axis in grid.axes)
            for across in grid.axes
        ]

    def sites(self, grid: Grid, sheet: int) -> dict[str, Floats]:
        unknowns = grid.nodes[grid.inner]
        gaps = np.append(unknowns - grid.h / 2, unknowns[-1] + grid.h / 2)
        faces = gaps[grid.boundary.faces(grid.n)]
        return grid.mesh(*(faces if axis == sheet else unknowns for axis in range(grid.dimension)))

    def at_sites(self, grid: Grid, u: Floats, sheet: int) -> Floats:
        below, above = grid.boundary.neighbours(u, grid.axes[sheet])
        return 0.5 * (below + above)

    def scale(self, grid: Grid) -> float:
        return super().scale(grid) / grid.h

    def gather(self, grid: Grid, values: Floats, sheet: int) -> Floats:
        return grid.boundary.outflow(values, grid.axes[sheet], grid.n)

    def gather_transposed(self, grid: Grid, values: Floats, sheet: int) -> Floats:
        return -grid.boundary.rises(values, grid.axes[sheet])
