"""σẆ, with one increment for each unknown. The other noises say how they differ from it.

A step's standard normals lie on sheets of n cells along each axis. Each sheet adds

    gather(σ(at_sites(U)) · spread(its normals)).

Their sum is `kick`. A step then multiplies each of its modes by `mode_factors`, if there are any.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from chfdm_cli.arrays import Floats, trailing
from chfdm_cli.problem.grid import Grid

Synthesis = Callable[[Floats], Floats]


@dataclass(frozen=True)
class White:
    name: ClassVar[str] = "white"
    on_faces: ClassVar[bool] = False
    # A coarse grid takes the first normals of a fine one if so, and otherwise sums its cells.
    by_mode: ClassVar[bool] = False

    def smoothness(self, grid: Grid) -> float:
        """s, where the variance of a mode falls like λ⁻ˢ."""
        return 0.0

    def check(self, grid: Grid) -> None:
        """Refuse a grid on which it has no meaning."""

    def notes(self, grid: Grid) -> list[str]:
        return []

    def used(self, grid: Grid) -> list[tuple[slice, ...]]:
        """The cells of each sheet that have an increment."""
        return [(grid.inner,) * grid.dimension]

    def sites(self, grid: Grid, sheet: int) -> dict[str, Floats]:
        """Where σ is taken."""
        return grid.mesh()

    def at_sites(self, grid: Grid, u: Floats, sheet: int) -> Floats:
        return u

    def scale(self, grid: Grid) -> float:
        return math.sqrt(grid.tau / grid.cell_volume)

    def spread(self, grid: Grid, normals: Floats, synthesise: Synthesis | None = None) -> Floats:
        """`synthesise` is a quicker `from_modes`."""
        return normals

    def spread_transposed(self, grid: Grid, values: Floats) -> Floats:
        return values

    def spread_columns(self, grid: Grid, normals: Floats, synthesise: Synthesis) -> Floats:
        """`spread` on a line, from (…, cell, sample). The result starts at `first_column`."""
        return normals

    def first_column(self, grid: Grid) -> int:
        return int(self.used(grid)[0][0].start)

    def gather(self, grid: Grid, values: Floats, sheet: int) -> Floats:
        return values

    def gather_transposed(self, grid: Grid, values: Floats, sheet: int) -> Floats:
        return values

    def mode_factors(self, grid: Grid) -> Floats | None:
        """What a step must multiply each mode of `kick` by, or None if it is right as it is."""
        return None

    def mode_variances(self, grid: Grid) -> Floats | float:
        """Of each mode, with `mode_factors` and relative to white noise's, if σ is constant."""
        return 1.0

    def mode_slots(self, grid: Grid) -> tuple[slice, ...]:
        """Where the modes lie among the slots that `from_slots` takes."""
        return (grid.inner,) * grid.dimension

    def from_slots(self, grid: Grid, slots: Floats, synthesise: Synthesis) -> Floats:
        """An orthogonal map to a sheet, under which each slot drives one mode if σ is constant."""
        modes, sheet = trailing(slots, *self.mode_slots(grid)), np.zeros(slots.shape)
        trailing(sheet, *self.used(grid)[0])[...] = synthesise(modes)
        return sheet

    def sheet_shape(self, grid: Grid) -> tuple[int, ...]:
        return (len(self.used(grid)), *[grid.n] * grid.dimension)

    def cells(self, grid: Grid, normals: Floats) -> list[Floats]:
        """Views of the used cells of each sheet, in normals (…, sheet, cells…)."""
        return [trailing(normals, sheet, *used) for sheet, used in enumerate(self.used(grid))]

    def kick(
        self,
        grid: Grid,
        u: Floats,
        normals: Floats,
        sigma: Callable[[Floats, int], Floats],
        synthesise: Synthesis | None = None,
    ) -> Floats:
        """`sigma` takes u at the sites of a sheet, and that sheet. It must return a new array."""
        parts = []
        for sheet, cells in enumerate(self.cells(grid, normals)):
            product = sigma(self.at_sites(grid, u, sheet), sheet)
            product *= self.spread(grid, cells, synthesise)
            parts.append(self.gather(grid, product, sheet))
        kick: Floats = sum(parts[1:], parts[0])
        kick *= self.scale(grid)
        return kick

    def sensitivity(
        self, grid: Grid, responses: Floats, sigmas: Sequence[Floats | float]
    ) -> Floats:
        """From a derivative in the kick, (step, unknowns…), to one in the normals."""
        found = np.zeros((len(responses), *self.sheet_shape(grid)))
        for sheet, cells in enumerate(self.cells(grid, found)):
            at_sites = sigmas[sheet] * self.gather_transposed(grid, responses, sheet)
            cells[...] = self.scale(grid) * self.spread_transposed(grid, at_sites)
        return found
