"""Values w(x, t) of u on the Dirichlet walls.

The Laplacian A takes u as 0 on the walls. With u = w there, finite differences add w/h² at the
unknowns beside a wall. That term is −Aℓ, where ℓ is the discrete harmonic extension of w, so

    Δu ≈ A(U − ℓ).

This form also serves the spectral Laplacian, since U − ℓ vanishes on the walls as the sines do.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.errors import InputError
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.grid import Grid, outer_sum
from chfdm_cli.problem.modes import to_modes

_ENDS = [0, -1]


@dataclass(frozen=True)
class Walls:
    value: Expression
    grid: Grid

    def at_ends(self, k: int, t: float, lines: list[Floats]) -> Floats:
        """w on the two walls across the axis k, at the points of `lines` along the other axes."""
        lines = [*lines[:k], np.array([0, self.grid.axes[k].length]), *lines[k + 1 :]]
        mesh = self.grid.mesh(*lines)
        values = self.value(mesh["x"], t=t, **mesh)
        if (bad := ~np.isfinite(values)).any():
            place = (
                f"{name} = {np.broadcast_to(at, bad.shape)[bad][0]:.6g}"
                for name, at in mesh.items()
            )
            raise InputError(
                f"wall_value: {self.value} is not finite at {', '.join(place)}, t = {t:.6g}. "
                "Use one that is finite on every wall, at all times."
            )
        return values

    @property
    def move(self) -> bool:
        return "t" in self.value.tree.variables

    def fill(self, u: Floats, t: float) -> None:
        """Write w into the nodes on the walls, in u (…, nodes…)."""
        nodes = [axis.nodes for axis in self.grid.axes]
        for k in self.walled_axes:
            index = self.grid.array_axes[k]
            np.moveaxis(u, index, -1)[..., _ENDS] = np.moveaxis(
                self.at_ends(k, t, nodes), index, -1
            )

    def add_to_face_means(self, means: Floats, k: int, t: float) -> None:
        """Mend means of u over the faces across the axis k, which took u as 0 on the walls."""
        if k in self.walled_axes:
            index = self.grid.array_axes[k]
            halves = self._beside_unknowns(k, t) / 2
            np.moveaxis(means, index, -1)[..., _ENDS] += np.moveaxis(halves, index, -1)

    def extension(self, t: float) -> Floats:
        """The modes of ℓ."""
        return _extension(self, t if self.move else 0.0)

    def extension_energy(self, t: float) -> float:
        """The sum of |∇ℓ|² over the faces of the unknowns: Σ w²/h² − ℓ·(−Aℓ), by differences."""
        on_walls = sum(
            np.sum(self._beside_unknowns(k, t) ** 2) / self.grid.axes[k].h ** 2
            for k in self.walled_axes
        )
        return float(on_walls - np.sum(self._difference_rates * self.extension(t) ** 2))

    @property
    def walled_axes(self) -> list[int]:
        return [k for k, axis in enumerate(self.grid.axes) if axis.boundary.walls]

    @property
    def _difference_rates(self) -> Floats:
        """The eigenvalues of −A by finite differences. With a wall, none is zero."""
        return -outer_sum(axis.eigenvalues(spectral=False) for axis in self.grid.axes)

    def _beside_unknowns(self, k: int, t: float) -> Floats:
        return self.at_ends(k, t, [axis.unknown_points for axis in self.grid.axes])


@lru_cache(maxsize=4)
def _extension(walls: Walls, t: float) -> Floats:
    grid, beside_walls = walls.grid, np.zeros(walls.grid.shape)
    for k in walls.walled_axes:
        low, high = np.moveaxis(walls._beside_unknowns(k, t), k, 0) / grid.axes[k].h ** 2
        along = np.moveaxis(beside_walls, k, 0)
        along[0] += low  # one after the other, since a single unknown is beside both walls
        along[-1] += high
    return to_modes(grid, beside_walls) / walls._difference_rates
