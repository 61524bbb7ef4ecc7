"""Coloured noise σ dW, for the Q-Wiener process W = Σ √qⱼ eⱼ βⱼ: one increment for each mode."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats, trailing
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import from_modes, to_modes
from chfdm_cli.problem.noises.white import Synthesis, White

_FAR_MODES = np.array([2.0**14, 2.0**16])  # between these, the spectrum's decay is measured


@dataclass(frozen=True)
class Coloured(White):
    spectrum: Expression  # q, in λ or in j

    name = "coloured"
    by_mode = True

    def smoothness(self, grid: Grid) -> float:
        wavenumbers = grid.axes[0].side.wavenumber_unit * _FAR_MODES
        near, far = self.spectrum(wavenumbers**2, j=_FAR_MODES)
        if not (near > 0 and far > 0):
            return math.inf
        return math.log(near / far) / (2 * math.log(_FAR_MODES[1] / _FAR_MODES[0]))

    def check(self, grid: Grid) -> None:
        self.deviations(grid)

    def notes(self, grid: Grid) -> list[str]:
        if grid.domain.has_walls or np.isfinite(self.spectrum(0.0, j=0.0)):
            return []
        return [
            f"The spectrum {self.spectrum} is not finite at 0, so the constant mode has no noise."
        ]

    def deviations(self, grid: Grid) -> Floats:
        """√q for each mode."""
        return _deviations(self.spectrum, grid)

    def mode_variances(self, grid: Grid) -> Floats:
        return self.deviations(grid) ** 2

    def point_variances(self, grid: Grid) -> Floats:
        """Σ qⱼeⱼ(x)²."""
        variances = self.mode_variances(grid)
        for index, axis in grid.indexed_axes:
            variances = axis.boundary.from_squared_modes(variances, index, axis.n)
        return variances / grid.cell_volume

    def mode_slots(self, grid: Grid) -> tuple[slice, ...]:
        return tuple(slice(0, count) for count in grid.shape)

    def from_slots(self, grid: Grid, slots: Floats, synthesise: Synthesis) -> Floats:
        return slots

    def used_cells(self, grid: Grid) -> list[tuple[slice, ...]]:
        return [_noisy_modes(grid)]

    def colour(self, grid: Grid, normals: Floats, synthesise: Synthesis | None = None) -> Floats:
        noisy, leading = _noisy_modes(grid), normals.shape[: -grid.dimension]
        amplitudes = np.zeros((*leading, *grid.shape))
        np.multiply(normals, self.deviations(grid)[noisy], out=trailing(amplitudes, *noisy))
        return synthesise(amplitudes) if synthesise else from_modes(grid, amplitudes)

    def colour_transposed(self, grid: Grid, values: Floats) -> Floats:
        return trailing(self.deviations(grid) * to_modes(grid, values), *_noisy_modes(grid))

    def colour_columns(self, grid: Grid, normals: Floats, synthesise: Synthesis) -> Floats:
        return synthesise(normals[..., : grid.shape[0], :] * self.deviations(grid)[:, None])


def _noisy_modes(grid: Grid) -> tuple[slice, ...]:
    return tuple(slice(0, axis.noisy_modes) for axis in grid.axes)


@lru_cache(maxsize=32)
def _deviations(spectrum: Expression, grid: Grid) -> Floats:
    eigenvalues, noisy = grid.squared_wavenumbers, _noisy_modes(grid)
    last = grid.axes[-1]  # only on a line may a spectrum use j
    variances = np.zeros(grid.shape)
    variances[noisy] = spectrum(eigenvalues, j=last.boundary.mode_numbers(last.n))[noisy]
    variances[(eigenvalues == 0) & ~np.isfinite(variances)] = 0
    if (bad := ~(np.isfinite(variances) & (variances >= 0))).any():
        raise InputError(
            f"spectrum: {spectrum} is {variances[bad][0]:.6g} at lambda = "
            f"{eigenvalues[bad][0]:.6g}, a mode of the grid n = {grid.n}. It is a variance: "
            "use a spectrum that is finite and not negative."
        )
    return np.sqrt(variances)
