"""A step with f explicit, by the formula in problem/schemes.py."""

from chfdm_cli.arrays import Floats
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.modal.transforms import Transforms


class ExplicitStep:
    """It remembers the modes of u, which saves a transform."""

    def __init__(
        self, problem: Problem, grid: Grid, transforms: Transforms, initial: Floats
    ) -> None:
        self._transforms, self._f = transforms, coefficient(drift_tree(problem))
        self._keep, self._drift, self._gain = problem.explicit_step(grid)
        self.memory = {"modes": transforms.to_modes(initial)}

    def __call__(self, u: Floats, kick: Floats | None, t: float) -> Floats:
        modes = self.memory["modes"]
        modes *= self._keep
        for multiplier, values in ((self._drift, self._f(u)), (self._gain, kick)):
            if values is not None:
                term = self._transforms.to_modes(values)
                term *= multiplier
                modes += term
        return self._transforms.from_modes(modes)
