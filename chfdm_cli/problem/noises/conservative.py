"""∇·(σẆ), the Cahn–Hilliard–Cook term: one increment for each face, and one sheet for each axis."""

import math
from dataclasses import dataclass, replace

import numpy as np

from chfdm_cli.arrays import Floats, trailing
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.noises.white import Synthesis, White
from chfdm_cli.problem.schemes import Method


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

    def mode_factors(self, grid: Grid) -> Floats | None:
        """√(λ/λₕ), which turns the difference of the fluxes into their spectral divergence.

        That difference drives a mode with the variance λₕ, its eigenvalue by finite differences.
        The spectral Laplacian damps it with λ, and the Gibbs law needs the two to be equal.
        """
        if not grid.method.spectral:
            return None
        differences = _by_differences(grid)
        ratios = np.divide(
            -grid.eigenvalues, differences, out=np.ones(grid.shape), where=differences > 0
        )
        return np.sqrt(ratios)

    def mode_variances(self, grid: Grid) -> Floats:
        return -grid.eigenvalues

    def from_slots(self, grid: Grid, slots: Floats, synthesise: Synthesis) -> Floats:
        """On a line only, since on a plane this noise has no limit."""
        modes, sheet = trailing(slots, *self.mode_slots(grid)), np.zeros(slots.shape)
        cells = trailing(sheet, *self.used(grid)[0])
        sizes = grid.h * np.sqrt(_by_differences(grid))
        scales = np.divide(1, sizes, out=np.zeros(grid.shape), where=sizes > 0)
        cells[...] = self.gather_transposed(grid, synthesise(modes * scales), 0)
        if cells.shape[-1] == grid.n:  # a uniform flux, which acts only if σ varies
            cells += slots[..., :1] / math.sqrt(grid.n)
        return sheet


def _by_differences(grid: Grid) -> Floats:
    """The eigenvalues of −A by finite differences, whichever Laplacian the grid has."""
    return -replace(grid, method=Method()).eigenvalues
