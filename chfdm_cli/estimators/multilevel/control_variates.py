"""Control variates for a density: functions of a path's noise that have mean zero.

What they explain of a sample's law is sampling error, so `correction.py` regresses it out. They are
two sums like Z with its steps weighted by cosines, the products of these and Z, and the
martingale Σ Gᵢ·kickᵢ, where G is the Green function. That holds the term which limits a
multiplicative noise's strong order to a half.
"""

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.conditional.direction import Direction
from chfdm_cli.estimators.conditional.noise import by_path
from chfdm_cli.estimators.conditional.paths import ConditionalPaths
from chfdm_cli.simd.blocks import aligned_zeros
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.kicks import Kicks
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.solvers.transforms.compiled import Transforms

_PARTS = 3  # Z itself, and two more
_PAIRS = np.triu_indices(_PARTS)
_OF_A_PATH = _PARTS + len(_PAIRS[0])
CONTROL_VARIATES = 2 * _OF_A_PATH


def control_variates(paths: ConditionalPaths) -> Floats:
    """(sample, variate): the means of the antithetic pair's, and then the coarse path's."""
    grids = list(map(_OnOneGrid, paths.branched(1), paths.directions))
    for index, normals in paths.window():
        grids[index].advance(normals)
    values = by_path([grid.values() for grid in grids], len(paths.samples))
    return np.hstack([values[:, -2:].mean(axis=1), values[:, :-2].sum(axis=1)])


class _OnOneGrid:
    def __init__(self, stepper: Stepper, direction: Direction) -> None:
        self._stepper, self._responses, self._step = stepper, direction.responses, stepper.step
        self._kicks = Kicks(stepper.problem, stepper.grid, Transforms(stepper.grid))
        # Part k weights d by cos(kπs), where s is the share of d's square that has passed.
        shares = np.sum(direction.unit**2, axis=1)
        waves = np.cos(np.pi * np.outer(range(_PARTS), np.cumsum(shares) - shares / 2))
        self._parts = waves[:, :, None] * direction.unit
        self._covariances = ((waves * shares) @ waves.T)[_PAIRS]
        lanes = stepper.state.shape[-1]
        self._totals, self._martingale = aligned_zeros(_PARTS, lanes), np.zeros(lanes)
        # Otherwise the martingale is Z itself.
        self._is_multiplicative = "variable" in stepper.problem.sigma.tree.variables

    def advance(self, normals: Floats) -> None:
        span = slice(self._step, self._step + len(normals))
        for part, total in zip(self._parts, self._totals, strict=True):
            entry_point("project", normals.shape[3])(normals, part[span], total)
        if self._is_multiplicative:
            self._add_kicks(normals, self._responses[span])
        self._step = span.stop

    def values(self) -> Floats:
        """(lane, variate)."""
        parts = self._totals.T
        products = parts[:, _PAIRS[0]] * parts[:, _PAIRS[1]] - self._covariances
        martingale = self._martingale - parts[:, 0] if self._is_multiplicative else self._martingale
        return np.column_stack([martingale, parts[:, 1:], products])

    def _add_kicks(self, normals: Floats, responses: Floats) -> None:
        stepper, grid = self._stepper, self._stepper.grid
        before_steps = [stepper.state.copy(), *stepper.trace(normals)[:-1]]
        for index, state in enumerate(before_steps):
            u = np.ascontiguousarray(grid.unknowns(np.moveaxis(state, -1, 0)))
            t = (self._step + index) * grid.tau
            kick = self._kicks(u, self._kicks.sheets(normals[index, None])[0], t).reshape(
                len(u), -1
            )
            self._martingale += np.einsum("lc,c->l", kick, responses[index].ravel())
