"""Warnings about a problem and its grids, which are given before a run starts."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.analysis import round_off
from chfdm_cli.expressions.tree import Expression
from chfdm_cli.problem.assumptions import assumption_warnings
from chfdm_cli.problem.drift import (
    barriers,
    drift_slope,
    drift_tree,
    fall_among,
    has_only_barriers,
    steepest_fall,
)
from chfdm_cli.problem.excursion import (
    Excursion,
    excursion,
    initial_range,
    source_decay,
    wall_values,
    wells_of,
)
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.orders import has_limit, uses_energy, why_no_limit
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.linear import is_linear

# A stabilisation far above f′ in the wells would stop the blow-up only by freezing the solution.
_MOST_STABILISATION = 30  # times that f′
_MOST_HALVINGS = 12  # of τ; a shorter step is no practical advice


def problem_warnings(problem: Problem, grids: Sequence[Grid]) -> list[str]:
    warnings = assumption_warnings(problem) + _wall_warnings(problem, grids[0])
    if doubt := why_no_limit(problem, grids[0]):
        warnings.append(
            f"{doubt}, so the answer depends on the grid. State n with any figure from it. "
            "For a limit, use `noise: coloured` with a `spectrum` that falls off, as in "
            "`chfdm init --example spinodal-2d`."
        )
    for method in dict.fromkeys(grid.method for grid in grids):
        longest = max((grid for grid in grids if grid.method == method), key=lambda g: (g.tau, g.n))
        if method.scheme.implicit_share:
            warnings += _uniqueness_warnings(problem, longest)
        elif is_linear(method.scheme):
            warnings += _stability_warnings(problem, longest)
        if problem.has_source and is_linear(method.scheme):
            warnings += _source_warnings(problem, longest)
    return warnings


def observable_warnings(problem: Problem, grid: Grid, name: str, of: Expression) -> list[str]:
    """If u has a limit as h → 0, but this observable has none."""
    if has_limit(problem, grid, of) or not has_limit(problem, grid):
        return []
    if uses_energy(of):
        cause = "the energy grows without bound"
        instead = "the potential's part alone, such as integral((u^2 - 1)^2/4)"
    else:
        cause = "a finer grid finds ever more small regions"
        instead = "a volume, such as integral(u > 0)"
    return [
        f"{name} has no limit as h -> 0, so it depends on the grid: with this "
        f"{problem.noise.name} noise u has no derivative in x, and {cause}. "
        f"Use {instead}, or a smoother noise."
    ]


def is_unstable(problem: Problem, grid: Grid, slope: float, decay: float = 0.0) -> bool:
    """Whether the step amplifies a mode that the equation damps, if f′ = slope and g′ = −decay."""
    if not (slope > 0 or decay > 0):
        return False
    amplification = problem.linear_step(grid, max(slope, 0), decay).amplification
    return not np.all(np.abs(amplification) <= 1 + 1e-12)  # a conserved mass has 1, to round-off


def stability_advice(problem: Problem, grid: Grid, likely: Excursion) -> str:
    """Settings that each keep a step stable wherever u is likely to go, if any is known.

    No explicit step is sure to stay between the barriers of a logarithmic f.
    """
    remedies = []
    slope, decay = (
        _largest_slope(problem, likely.points),
        source_decay(problem, grid, likely.points),
    )
    is_known = likely.is_bounded and not barriers(drift_tree(problem))
    if is_known and is_unstable(problem, grid, slope, decay):
        remedies += _shorter_step(problem, grid, slope, decay)
        in_wells = _largest_slope(problem, likely.wells)
        enough = max(in_wells, slope / 2)
        stabilised = replace(grid, method=replace(grid.method, stabilisation=enough))
        is_mild = enough <= _MOST_STABILISATION * in_wells and not grid.method.scheme.implicit_share
        if is_mild and not is_unstable(problem, stabilised, slope, decay):
            remedies.append(f"`stabilisation: {_rounded(enough, 2, ROUND_CEILING)}`")
    # An implicit step has a solution if F is bounded below, or else if it is short enough.
    is_short = grid.tau < _unique_below(problem, 1.0, fall_among(problem, likely.points))
    is_continuous = has_only_barriers(drift_tree(problem)) and not likely.meets_jump
    is_solvable = is_continuous and not likely.escapes and (likely.is_confined or is_short)
    is_allowed = problem.mobility_in_u is None and not grid.method.scheme.implicit_share
    if is_solvable and is_allowed and grid.tau * decay < 2:  # it too takes the source explicitly
        remedies.append("`scheme: backward-euler`")
    return f"Use {', or '.join(remedies)}." if remedies else ""


def _shorter_step(problem: Problem, grid: Grid, slope: float, decay: float) -> list[str]:
    """The advice of a τ that is stable, unless that is too short to be practical."""
    for halvings in range(1, _MOST_HALVINGS + 1):
        shorter = replace(grid, m=grid.m * 2**halvings)
        if not is_unstable(problem, shorter, slope, decay):
            return [f"tau < {_rounded(shorter.tau, 2, ROUND_FLOOR)}"]
    return []


def _source_warnings(problem: Problem, grid: Grid) -> list[str]:
    """Judged between u₀ and the wells of the potential."""
    u = np.append(initial_range(problem, grid), wells_of(problem))
    decay = source_decay(problem, grid, u)
    if not is_unstable(problem, grid, 0.0, decay):
        return []
    name = "the source" if problem.source else "Stratonovich's correction"
    shorter = _shorter_step(problem, grid, _largest_slope(problem, u), decay)
    advice = shorter[0] if shorter else "a much smaller tau"
    return [
        f"every scheme takes {name} explicitly. Its slope in u falls to {-decay:.3g}, for which a "
        f"step of tau = {grid.tau:.3g} is unstable. Use {advice}."
    ]


def _wall_warnings(problem: Problem, grid: Grid) -> list[str]:
    if not problem.domain.has_walls:
        return []
    if problem.wall_value is not None:
        values = wall_values(problem, grid)
        if (outside := values[~np.isfinite(problem.f(values))]).size:
            return [
                f"the walls hold u at {outside[0]:.6g}, where f is not finite. "
                "Use a `wall_value` within the range of f."
            ]
        return []
    # Beside 0 too, since u*log(abs(u)) is NaN at 0 and yet harmless.
    offset, beside = float(problem.f(0.0)), problem.f([-1e-100, 1e-100])
    is_outside = any(end.gap(np.array(0.0)) <= 0 for end in barriers(problem.f.tree))
    if is_outside or np.isinf(offset) or not np.isfinite([offset, *beside]).any():
        return [
            "Dirichlet walls hold u at 0, where f is not finite. For walls that nothing crosses, "
            "use `boundary: neumann`."
        ]
    if not (problem.equation.conserved and abs(offset) > 1e3 * round_off(problem.f.tree, 0.0)):
        return []
    return [
        f"f(0) = {offset:g} is not zero. The scheme takes f = 0 on the boundary, "
        "so this drives u from the ends. Subtract f(0) from f if that is not meant."
    ]


def _uniqueness_warnings(problem: Problem, grid: Grid) -> list[str]:
    fall, share = steepest_fall(problem), grid.method.scheme.implicit_share
    # A cut-off is there to act, so its fall always counts.
    if problem.cutoff is None and not has_one_solution(problem, grid):
        likely = excursion(problem, grid)
        fall = fall_among(problem, likely.points)
        inner = likely.points[np.abs(likely.points) < np.abs(likely.points).max() / 2]
        if likely.escapes and fall > 1.5 * fall_among(problem, inner):
            return [
                "f' falls without bound where u0 or the noise may take u. The solution may blow "
                "up, and a step may have several solutions or none."
            ]
    if grid.tau < (limit := _unique_below(problem, share, fall)):
        return []
    slope = "f'" if problem.cutoff is None else "with the cut-off, f'"
    return [
        f"{slope} falls to {-fall:.3g}, so a step of tau = {grid.tau:.3g} may have several "
        f"solutions. For exactly one, use tau < {_rounded(limit, 3, ROUND_FLOOR)}."
    ]


def has_one_solution(problem: Problem, grid: Grid) -> bool:
    """Whether an implicit step is sure to, from any u."""
    share = grid.method.scheme.implicit_share
    return grid.tau < _unique_below(problem, share, steepest_fall(problem))


def _unique_below(problem: Problem, implicit_share: float, fall: float) -> float:
    """The τ under which an implicit step has exactly one solution for every n, if f′ ≥ −fall.

    Then the energy that the step minimises is convex: θτ times the fastest growth rate is below 1.
    For Cahn–Hilliard that rate is the largest Mλ(fall − κλ), which is M·fall²/4κ.
    """
    rate = fall * fall / (4 * problem.kappa) if problem.equation.conserved else fall
    return 1 / (rate * problem.mobility * implicit_share) if rate else np.inf


def _stability_warnings(problem: Problem, grid: Grid) -> list[str]:
    """Judged in the wells of the potential, where u spends most of its time."""
    if not is_unstable(problem, grid, _largest_slope(problem, wells_of(problem))):
        return []  # the usual case, which needs no estimate of where u goes
    likely = excursion(problem, grid)
    slope = _largest_slope(problem, likely.wells)
    if not is_unstable(problem, grid, slope):
        return []
    # The f′ of a well next to a barrier is too large for the probes to find.
    where = "" if barriers(drift_tree(problem)) else f", where f' = {slope:.3g}"
    warning = (
        f"{grid.method.scheme.name} takes f explicitly, and a step of tau = {grid.tau:.3g} is "
        f"unstable in a well of the potential{where}. {stability_advice(problem, grid, likely)}"
    )
    return [warning.rstrip()]


def _largest_slope(problem: Problem, u: Floats) -> float:
    return float(np.nanmax(drift_slope(problem, u), initial=0))


def _rounded(value: float, digits: int, rounding: str) -> str:
    """To the side on which advice stays true. Round-off in the value does not count."""
    return f"{float(Context(digits, rounding).create_decimal(f'{value:.12g}')):g}"
