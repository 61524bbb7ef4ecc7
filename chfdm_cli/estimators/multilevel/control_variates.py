"""Control variates for a density: functions of a path's normals ξ whose mean is known to be zero.

Whatever they explain of a sample's conditional law is sampling error, so `correction.py` regresses
it out. Conditioning has already integrated over Z₀ = ξ·d, where the unit vector d is the direction
in which u(t, x) varies most. The variates catch the leading terms of what is left:

    Z₁, Z₂                  Zₖ = Σᵢ cos(kπsᵢ) ξᵢ·dᵢ over the steps i, where sᵢ is the share of |d|²
                            that has passed. They say when along d the noise came.
    ZⱼZₖ − E ZⱼZₖ           for 0 ≤ j ≤ k ≤ 2: the terms of second order, which antithetic paths
                            do not cancel.
    Σᵢ Gᵢ·kickᵢ − Z₀        G is the Green function, and kickᵢ = σ(Uᵢ)ΔWᵢ. The sum is a martingale,
                            and holds the term that limits a multiplicative noise's strong order to
                            a half. If σ does not depend on u it equals Z₀, and this variate is 0.

The choice is our own, and affects only the variance.
"""

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.conditional.direction import Direction
from chfdm_cli.estimators.conditional.noise import by_path
from chfdm_cli.estimators.conditional.paths import ConditionalPaths, add_projections
from chfdm_cli.simd.blocks import aligned_zeros
from chfdm_cli.solvers.kicks import Kicks
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.solvers.transforms.compiled import Transforms

_COSINES = 3  # Z₀, Z₁ and Z₂
_J, _K = np.triu_indices(_COSINES)  # of the products
_PER_PATH = 1 + (_COSINES - 1) + len(_J)
CONTROL_VARIATES = 2 * _PER_PATH


def control_variates(paths: ConditionalPaths) -> Floats:
    """(sample, variate): the means over the fine antithetic pair, and then the coarse path's own.

    Level 0 has no coarse path, so there the second half is zero.
    """
    on_grids = [
        _Variates(stepper, direction)
        for stepper, direction in zip(paths.branched(1), paths.directions, strict=True)
    ]
    for index, normals in paths.window_chunks():
        on_grids[index].advance(normals)
    values = by_path([one.values() for one in on_grids], len(paths.samples))
    coarse, pair = values[:, :-2], values[:, -2:]
    return np.hstack([pair.mean(axis=1), coarse.sum(axis=1)])


class _Variates:
    """Sums the variates of each of a stepper's paths, as the normals of its steps arrive."""

    def __init__(self, stepper: Stepper, direction: Direction) -> None:
        self._stepper, self._green, self._step = stepper, direction.responses, stepper.step
        self._kicks = Kicks(stepper.problem, stepper.grid, Transforms(stepper.grid))
        self._is_multiplicative = "variable" in stepper.problem.sigma.tree.variables  # that is, u
        shares = np.sum(direction.unit**2, axis=1)  # of |d|², in each step
        s = np.cumsum(shares) - shares / 2
        cosines = np.cos(np.pi * np.outer(range(_COSINES), s))  # (k, step)
        self._directions = cosines[:, :, None] * direction.unit  # (k, step, cell)
        self._covariances = ((cosines * shares) @ cosines.T)[_J, _K]
        lanes = stepper.state.shape[-1]
        self._z, self._martingale = aligned_zeros(_COSINES, lanes), np.zeros(lanes)

    def advance(self, normals: Floats) -> None:
        steps = slice(self._step, self._step + len(normals))
        for direction, z in zip(self._directions, self._z, strict=True):
            add_projections(normals, direction[steps], z)
        if self._is_multiplicative:
            self._add_kicks(normals)
        self._step = steps.stop

    def values(self) -> Floats:
        """(lane, variate)."""
        z = self._z.T
        products = z[:, _J] * z[:, _K] - self._covariances
        martingale = self._martingale - z[:, 0] if self._is_multiplicative else np.zeros(len(z))
        return np.column_stack([martingale, z[:, 1:], products])

    def _add_kicks(self, normals: Floats) -> None:
        """The kicks depend on the path, so this solves it."""
        stepper, grid = self._stepper, self._stepper.grid
        states_before = [stepper.state.copy(), *stepper.trace(normals)[:-1]]
        for index, state in enumerate(states_before):
            step, u = self._step + index, grid.unknowns(np.moveaxis(state, -1, 0))
            (sheets,) = self._kicks.sheets(normals[index, None])
            kicks = self._kicks(np.ascontiguousarray(u), sheets, step * grid.tau)
            green = self._green[step].ravel()
            self._martingale += np.einsum("lc,c->l", kicks.reshape(len(u), -1), green)
