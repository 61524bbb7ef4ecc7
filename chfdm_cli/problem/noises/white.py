"""Space-time white noise σẆ, with one increment for each unknown. The others say how they differ.

A step's standard normals lie on one or more *sheets*, each with an entry for every cell of the
grid. σ is taken at a sheet's *sites*, which here are the unknowns. The kick is the sum over the
sheets of

    √(τ/cell volume) · to_unknowns(σ(at_sites(U)) · colour(the sheet's normals)).

A step then multiplies each mode of the kick by `mode_factors`, if there are any.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from chfdm_cli.arrays import Floats, trailing
from chfdm_cli.problem.grid import Grid

Synthesis = Callable[[Floats], Floats]  # from amplitudes of modes to values


@dataclass(frozen=True)
class White:
    name: ClassVar[str] = "white"
    on_faces: ClassVar[bool] = False  # whether its sites are the faces between the unknowns
    # Whether a normal drives one mode, and not one cell. A coarse grid then takes the first normals
    # of a fine one, and otherwise sums its cells.
    by_mode: ClassVar[bool] = False

    def smoothness(self, grid: Grid) -> float:
        """s, where the variance of a mode falls like λ⁻ˢ."""
        return 0.0

    def check(self, grid: Grid) -> None:
        """Refuse a grid on which it has no meaning."""

    def notes(self, grid: Grid) -> list[str]:
        return []

    def used_cells(self, grid: Grid) -> list[tuple[slice, ...]]:
        """For each sheet, the cells that have an increment."""
        return [tuple(axis.inner for axis in grid.axes)]

    def sites(self, grid: Grid, sheet: int) -> dict[str, Floats]:
        """Their coordinates."""
        return grid.mesh()

    def at_sites(self, grid: Grid, u: Floats, sheet: int) -> Floats:
        return u

    def scale(self, grid: Grid) -> float:
        """The standard deviation of a cell's mean of ΔW."""
        return math.sqrt(grid.tau / grid.cell_volume)

    def colour(self, grid: Grid, normals: Floats, synthesise: Synthesis | None = None) -> Floats:
        """Apply the root of the covariance. `synthesise` is a quicker `from_modes`."""
        return normals

    def colour_transposed(self, grid: Grid, values: Floats) -> Floats:
        return values

    def colour_columns(self, grid: Grid, normals: Floats, synthesise: Synthesis) -> Floats:
        """`colour` on a line, from (…, cell, sample). The result starts at `first_column`."""
        return normals

    def first_column(self, grid: Grid) -> int:
        return int(self.used_cells(grid)[0][0].start)

    def to_unknowns(self, grid: Grid, values: Floats, sheet: int) -> Floats:
        """From the sites."""
        return values

    def to_unknowns_transposed(self, grid: Grid, values: Floats, sheet: int) -> Floats:
        return values

    def mode_factors(self, grid: Grid) -> Floats | None:
        """What a step must multiply each mode of `kick` by, or None if it is right as it is."""
        return None

    def mode_variances(self, grid: Grid) -> Floats | float:
        """Of each mode, with `mode_factors` and relative to white noise's, if σ is constant."""
        return 1.0

    def point_variances(self, grid: Grid) -> Floats | float:
        """Q: the variance of W for unit time, at each unknown."""
        return 1 / grid.cell_volume

    def mode_slots(self, grid: Grid) -> tuple[slice, ...]:
        """Where the modes lie among the slots that `from_slots` takes."""
        return tuple(axis.inner for axis in grid.axes)

    def from_slots(self, grid: Grid, slots: Floats, synthesise: Synthesis) -> Floats:
        """An orthogonal map to a sheet, under which each slot drives one mode if σ is constant."""
        modes, sheet = trailing(slots, *self.mode_slots(grid)), np.zeros(slots.shape)
        trailing(sheet, *self.used_cells(grid)[0])[...] = synthesise(modes)
        return sheet

    def sheet_shape(self, grid: Grid) -> tuple[int, ...]:
        """Of one step's normals: (sheet, cells…)."""
        return (len(self.used_cells(grid)), *grid.cell_shape)

    def cells(self, grid: Grid, normals: Floats) -> list[Floats]:
        """Views of the used cells of each sheet, in normals (…, sheet, cells…)."""
        return [trailing(normals, sheet, *used) for sheet, used in enumerate(self.used_cells(grid))]

    def kick(
        self,
        grid: Grid,
        u: Floats,
        normals: Floats,
        sigma: Callable[[Floats, int], Floats],
        synthesise: Synthesis | None = None,
    ) -> Floats:
        """`sigma` takes u at the sites of a sheet, and that sheet. It must return a new array."""
        sheets = self.cells(grid, normals)

        def from_sheet(sheet: int) -> Floats:
            product = sigma(self.at_sites(grid, u, sheet), sheet)
            product *= self.colour(grid, sheets[sheet], synthesise)
            return self.to_unknowns(grid, product, sheet)

        kick = from_sheet(0)
        for sheet in range(1, len(sheets)):
            kick += from_sheet(sheet)
        kick *= self.scale(grid)
        return kick

    def sensitivity(
        self, grid: Grid, responses: Floats, sigmas: Sequence[Floats | float]
    ) -> Floats:
        """The transpose of `kick`: from a derivative in the kick to one in the normals.

        `responses` is (step, unknowns…), and `sigmas` has σ at the sites of each sheet.
        """
        found = np.zeros((len(responses), *self.sheet_shape(grid)))
        for sheet, cells in enumerate(self.cells(grid, found)):
            at_sites = sigmas[sheet] * self.to_unknowns_transposed(grid, responses, sheet)
            cells[...] = self.scale(grid) * self.colour_transposed(grid, at_sites)
        return found
