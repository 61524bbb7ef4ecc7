"""The part of the drift that is no gradient flow: the source, and Stratonovich's correction.

A noise σ∘dW in Stratonovich's sense is Itô's σ dW plus the drift ½Qσ ∂σ/∂u, where Q is the
variance of W for unit time at that point of the grid.
"""

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.tree import apply
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.coefficients import Coefficient, coefficient


class Source:
    """For a problem that `has_source`."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self._mesh, sigma = grid.mesh(), problem.sigma.tree
        self._parts: list[tuple[Coefficient, Floats | float]] = []  # each with its weight
        self.depends_on_u = problem.stratonovich
        if problem.source is not None:
            self._parts.append((coefficient(problem.source.tree), 1.0))
            self.depends_on_u |= "variable" in problem.source.tree.variables
        if problem.stratonovich:
            product = coefficient(apply("*", sigma, derivative(sigma)))
            self._parts.append((product, problem.noise.point_variances(grid) / 2))

    def __call__(self, u: Floats, t: float) -> Floats:
        """At the unknowns."""
        first, *others = (weight * part(u, t, **self._mesh) for part, weight in self._parts)
        return sum(others, first)
