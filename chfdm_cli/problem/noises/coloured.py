"""σ dW with W = Σ √qⱼ eⱼ βⱼ: one increment for each mode."""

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

_FAR_MODES = np.array([2.0**14, 2.0**16])


@dataclass(frozen=True)
class Coloured(White):
    spectrum: Expression  # q, in λ or in j

    name = "coloured"
    by_mode = True

    def smoothness(self, grid: Grid) -> float:
        unit = grid.boundary.half_waves * math.pi / grid.domain.length
        near, far = self.spectrum((unit * _FAR_MODES) ** 2, j=_FAR_MODES)
        if not (near > 0 and far > 0):
            return math.inf
        return math.log(near / far) / (2 * math.log(_FAR_MODES[1] / _FAR_MODES[0]))

    def check(self, grid: Grid) -> None:
        self.sizes(grid)

    def notes(self, grid: Grid) -> list[str]:
        if grid.wavenumbers[0] > 0 or np.isfinite(self.spectrum(0.0, j=0.0)):
            return []
        return [
            f"The spectrum {self.spectrum} is not finite at 0, so the constant mode has no noise."
        ]

    def sizes(self, grid: Grid) -> Floats:
        """√q for each mode."""
        return _sizes(self.spectrum, grid)

    def mode_variances(self, grid: Grid) -> Floats:
        return self.sizes(grid) ** 2

    def mode_slots(self, grid: Grid) -> tuple[slice, ...]:
        return (slice(0, grid.shape[0]),) * grid.dimension

    def from_slots(self, grid: Grid, slots: Floats, synthesise: Synthesis) -> Floats:
        return slots

    def used(self, grid: Grid) -> list[tuple[slice, ...]]:
        return [(slice(0, grid.boundary.noisy_modes(grid.n)),) * grid.dimension]

    def spread(self, grid: Grid, normals: Floats, synthesise: Synthesis | None = None) -> Floats:
        (used,), leading = self.used(grid), normals.shape[: -grid.dimension]
        amplitudes = np.zeros((*leading, *grid.shape))
        np.multiply(normals, self.sizes(grid)[used], out=trailing(amplitudes, *used))
        return synthesise(amplitudes) if synthesise else from_modes(grid, amplitudes)

    def spread_transposed(self, grid: Grid, values: Floats) -> Floats:
        return trailing(self.sizes(grid) * to_modes(grid, values), *self.used(grid)[0])

    def spread_columns(self, grid: Grid, normals: Floats, synthesise: Synthesis) -> Floats:
        return synthesise(normals[..., : grid.shape[0], :] * self.sizes(grid)[:, None])


@lru_cache(maxsize=32)
def _sizes(spectrum: Expression, grid: Grid) -> Floats:
    eigenvalues = grid.summed(grid.wavenumbers**2)
    variances = np.zeros(grid.shape)
    noisy = (slice(0, grid.boundary.noisy_modes(grid.n)),) * grid.dimension
    variances[noisy] = spectrum(eigenvalues, j=grid.boundary.mode_numbers(grid.n))[noisy]
    variances[(eigenvalues == 0) & ~np.isfinite(variances)] = 0
    if (bad := ~(np.isfinite(variances) & (variances >= 0))).any():
        raise InputError(
            f"spectrum: {spectrum} is {variances[bad][0]:.6g} at lambda = "
            f"{eigenvalues[bad][0]:.6g}, a mode of the grid n = {grid.n}. It is a variance: "
            "use a spectrum that is finite and not negative."
        )
    return np.sqrt(variances)
