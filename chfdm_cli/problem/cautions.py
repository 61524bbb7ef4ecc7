"""What can be said against a run before it starts."""

from collections.abc import Sequence

import numpy as np

from chfdm_cli.expressions.analysis import round_off
from chfdm_cli.problem.assumptions import assumption_warnings
from chfdm_cli.problem.drift import drift_slope, drift_tree, probe_points, steepest_fall
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.orders import has_limit
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.schemes import OwnScheme


def problem_warnings(problem: Problem, grids: Sequence[Grid]) -> list[str]:
    warnings = assumption_warnings(problem) + _offset_warnings(problem)
    if not has_limit(problem, grids[0]):
        warnings.append(
            f"{problem.equation.name} with this {problem.noise.name} noise has no limit as h -> 0"
            f"{' in 2-D' * (grids[0].dimension == 2)}, so the answer depends on the grid. "
            "State n with any figure from it."
        )
    for method in dict.fromkeys(grid.method for grid in grids):
        longest = max((grid for grid in grids if grid.method == method), key=lambda g: (g.tau, g.n))
        if method.scheme.implicit_share:
            warnings += _uniqueness_warnings(problem, longest)
        elif not isinstance(method.scheme, OwnScheme):
            warnings += _stability_warnings(problem, longest)
    return warnings


def unique_below(problem: Problem, grid: Grid) -> float:
    """The τ under which an implicit step has exactly one solution, for every n."""
    if not (fall := steepest_fall(problem)):
        return np.inf
    rate = fall**2 / (4 * problem.kappa) if problem.equation.conserved else fall
    return 1 / (rate * problem.mobility * grid.method.scheme.implicit_share)


def is_unstable(problem: Problem, grid: Grid, slope: float) -> bool:
    """Whether the step amplifies a mode that the equation damps, where f′ has this value."""
    return bool(slope > 0 and not np.all(problem.linear_step(grid, slope)[0] >= -1))


def _offset_warnings(problem: Problem) -> list[str]:
    offset = float(problem.f(0.0))
    at_walls = problem.equation.conserved and problem.domain.boundary.walls
    if not (at_walls and abs(offset) > 1e3 * round_off(problem.f.tree, 0.0)):
        return []
    return [
        f"f(0) = {offset:g} is not zero. The scheme takes f = 0 on the boundary, "
        "so this drives u from the ends. Subtract f(0) from f if that is not meant."
    ]


def _uniqueness_warnings(problem: Problem, grid: Grid) -> list[str]:
    if grid.tau < (limit := unique_below(problem, grid)):
        return []
    slope = "f'" if problem.cutoff is None else "with the cut-off, f'"
    return [
        f"{slope} falls to {-steepest_fall(problem):.3g}, so a step of tau = {grid.tau:.3g} may "
        f"have several solutions. For exactly one, use tau < {limit:.3g}."
    ]


def _stability_warnings(problem: Problem, grid: Grid) -> list[str]:
    """Judged in the wells of the potential, where u spends most of its time."""
    points = probe_points(problem.f.tree)
    f = drift_tree(problem)(points)
    wells = points[1:][(f[:-1] < 0) & (f[1:] >= 0)]
    slope = float(drift_slope(problem, wells).max(initial=0))
    if not is_unstable(problem, grid, slope):
        return []
    return [
        f"{grid.method.scheme.name} takes f explicitly, and a step of tau = {grid.tau:.3g} is "
        f"unstable in a well of the potential, where f' = {slope:.3g}. Use a smaller tau, or "
        f"`stabilisation: {slope:.2g}`."
    ]
