"""Each path's Z, and functions of its noise that have mean zero and explain much of its law.

They are Z's early and late parts, their products, and the martingale Σ Gᵢ·kickᵢ, which holds the
term that limits a multiplicative noise's strong order to a half.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.simd.blocks import aligned_zeros
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.modal.kicks import Kicks
from chfdm_cli.solvers.modal.transforms import Transforms
from chfdm_cli.solvers.stepper import Stepper

_PARTS = 3
_PAIRS = np.triu_indices(_PARTS)
CONTROLS = _PARTS + len(_PAIRS[0])  # of one path


@dataclass(frozen=True)
class Direction:
    unit: Floats  # (step, cell)
    responses: Floats  # Z's derivative in each kick, (step, unknowns…)

    @cached_property
    def parts(self) -> Floats:
        """(part, step, cell): itself, then with cosines of the share of it that has passed."""
        shares = np.sum(self.unit**2, axis=1)
        waves = np.cos(np.pi * np.outer(range(_PARTS), np.cumsum(shares) - shares / 2))
        return np.asarray(waves[:, :, None] * self.unit)

    @cached_property
    def covariances(self) -> Floats:
        return np.asarray(np.einsum("asc,bsc->ab", self.parts, self.parts)[_PAIRS])


class Controls:
    """It advances `stepper`, if σ depends on u."""

    def __init__(self, stepper: Stepper, direction: Direction) -> None:
        self._stepper, self._direction, self._step = stepper, direction, 0
        self._kicks = Kicks(stepper.problem, stepper.grid, Transforms(stepper.grid))
        lanes = stepper.state.shape[-1]
        self._totals = [aligned_zeros(lanes) for _ in range(_PARTS)]
        self._martingale = np.zeros(lanes)

    def advance(self, normals: Floats) -> None:
        span = slice(self._step, self._step + len(normals))
        for part, total in zip(self._direction.parts, self._totals, strict=True):
            entry_point("project", normals.shape[3])(normals, part[span], total)
        if "variable" in self._stepper.problem.sigma.tree.variables:
            self._add_kicks(normals, self._direction.responses[span])
        self._step = span.stop

    @property
    def z(self) -> Floats:
        return self._totals[0]

    def values(self) -> Floats:
        """(lane, control)."""
        parts = np.stack(self._totals, axis=1)
        products = parts[:, _PAIRS[0]] * parts[:, _PAIRS[1]] - self._direction.covariances
        martingale = self._martingale - self.z * self._martingale.any()
        return np.column_stack([martingale, parts[:, 1:], products])

    def _add_kicks(self, normals: Floats, responses: Floats) -> None:
        stepper, grid = self._stepper, self._stepper.grid
        states = [stepper.state.copy(), *stepper.trace(normals)]
        for index, (state, slab, response) in enumerate(
            zip(states, normals, responses, strict=False)
        ):
            if response.any():
                u = np.ascontiguousarray(grid.unknowns(np.moveaxis(state, -1, 0)))
                t = (self._step + index) * grid.tau
                kick = self._kicks(u, self._kicks.sheets(slab), t).reshape(len(u), -1)
                self._martingale += np.einsum("lc,c->l", kick, response.ravel())
