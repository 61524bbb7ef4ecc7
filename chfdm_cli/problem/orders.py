"""The strong orders that theory expects, and the problems that have no limit."""

from dataclasses import dataclass

from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem

_MARGIN = 1e-3  # on an exponent that is measured from the spectrum


@dataclass(frozen=True)
class Orders:
    """None where no order is known."""

    space: float | None
    time: float | None


def regularity(problem: Problem, grid: Grid) -> float:
    """How many derivatives in x the noise leaves u, in the mean square."""
    return problem.noise.smoothness(grid) + _half_order(problem) - grid.dimension / 2


def has_limit(problem: Problem, grid: Grid) -> bool:
    """Whether the solution converges as h → 0."""
    return problem.is_noiseless or regularity(problem, grid) > _MARGIN


def expected_orders(problem: Problem, grid: Grid) -> Orders:
    scheme, smooth = grid.method.scheme, regularity(problem, grid)
    if not has_limit(problem, grid):
        return Orders(None, None)
    space: float | None
    time: float | None
    if problem.is_noiseless:
        space, time = 2.0, scheme.order
    elif problem.noise.by_mode:
        smooth_enough = smooth > 2 - _MARGIN
        space = 2.0 if smooth_enough else None
        wanted = 0.5 if "variable" in problem.sigma.tree.variables else 1.0
        time = wanted if smooth > 2 * _half_order(problem) * wanted - _MARGIN else None
    else:  # a cell's noise sits within h of its unknown, which caps the order in space
        space, time = min(1.0, smooth), smooth / (2 * _half_order(problem))
    if grid.method.spectral and space == 2:
        space = None  # it depends on how far x is from the nodes
    return Orders(space, time if scheme.order else None)


def _half_order(problem: Problem) -> int:
    """Of the equation in x."""
    return 1 + problem.equation.conserved
