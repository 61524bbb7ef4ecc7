"""A step with f explicit, by the formula in problem/schemes.py."""

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.modes import from_modes, to_modes
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.coefficients import coefficient


class ExplicitStep:
    """It keeps the modes of u, which saves a transform and keeps the mass exactly."""

    def __init__(self, problem: Problem, grid: Grid, initial: Floats) -> None:
        self._grid, self._f = grid, coefficient(drift_tree(problem))
        pull, split = grid.tau * problem.mobilities(grid), grid.method.stabilisation
        z = pull * (split - problem.kappa * grid.eigenvalues)
        keep, drift, self._gain = grid.method.scheme.multipliers(z)
        self._keep, self._drift = keep + drift * pull * split, -drift * pull
        self._modes = to_modes(grid, initial)

    def __call__(self, u: Floats, kick: Floats | None, t: float) -> Floats:
        self._modes *= self._keep
        for multiplier, values in ((self._drift, self._f(u)), (self._gain, kick)):
            if values is not None:
                term = to_modes(self._grid, values)
                term *= multiplier
                self._modes += term
        return from_modes(self._grid, self._modes)
