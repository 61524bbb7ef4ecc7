"""Conservative noise ∇·(σẆ), the Cahn–Hilliard–Cook term.

It is the divergence of a random flux, so it keeps the mass. Each axis has a sheet, with one
increment for each face across that axis. σ on a face is taken at the mean of u on its two sides.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from chfdm_cli.arrays import Floats, trailing
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.method import Method
from chfdm_cli.problem.noises.white import Synthesis, White


@dataclass(frozen=True)
class Conservative(White):
    name = "conservative"
    on_faces = True

    def smoothness(self, grid: Grid) -> float:
        return -1.0

    def used_cells(self, grid: Grid) -> list[tuple[slice, ...]]:
        return [
            tuple(axis.faces if k == sheet else axis.inner for k, axis in enumerate(grid.axes))
            for sheet in range(grid.dimension)
        ]

    def sites(self, grid: Grid, sheet: int) -> dict[str, Floats]:
        lines, across = [axis.unknown_points for axis in grid.axes], grid.axes[sheet]
        gaps = np.append(lines[sheet] - across.h / 2, lines[sheet][-1] + across.h / 2)
        lines[sheet] = gaps[across.faces]
        return grid.mesh(*lines)

    def at_sites(self, grid: Grid, u: Floats, sheet: int) -> Floats:
        index, axis = grid.indexed_axes[sheet]
        below, above = axis.boundary.neighbours(u, index)
        return 0.5 * (below + above)

    def to_unknowns(self, grid: Grid, values: Floats, sheet: int) -> Floats:
        """The divergence along the sheet's axis."""
        index, axis = grid.indexed_axes[sheet]
        divergence = axis.boundary.outflow(values, index, axis.n)
        divergence *= 1 / axis.h
        return divergence

    def to_unknowns_transposed(self, grid: Grid, values: Floats, sheet: int) -> Floats:
        """Minus the gradient."""
        index, axis = grid.indexed_axes[sheet]
        return axis.boundary.differences(values, index) / -axis.h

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

    def point_variances(self, grid: Grid) -> Floats:
        raise ValueError("conservative noise acts on the faces, and has no variance at a point")

    def from_slots(self, grid: Grid, slots: Floats, synthesise: Synthesis) -> Floats:
        """On a line only, since beyond one this noise has no limit."""
        modes, sheet = trailing(slots, *self.mode_slots(grid)), np.zeros(slots.shape)
        cells = trailing(sheet, *self.used_cells(grid)[0])
        gradient_norms = np.sqrt(_by_differences(grid))
        scales = np.divide(1, gradient_norms, out=np.zeros(grid.shape), where=gradient_norms > 0)
        cells[...] = self.to_unknowns_transposed(grid, synthesise(modes * scales), 0)
        if cells.shape[-1] == grid.n:  # a uniform flux, which acts only if σ varies
            cells += slots[..., :1] / math.sqrt(grid.n)
        return sheet


def _by_differences(grid: Grid) -> Floats:
    """The eigenvalues of −A by finite differences, whichever Laplacian the grid has."""
    return -replace(grid, method=Method()).eigenvalues
