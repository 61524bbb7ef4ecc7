"""The values that u is likely to take, so that f is judged only there. It is an estimate.

Without noise, Allen–Cahn stays in any interval that holds u₀ and at whose ends f points inward.
Cahn–Hilliard has no such maximum principle. Its μ evens out, so the interval grows until f at
each end is as extreme as anywhere within. Noise widens it by five standard deviations. A
source is left out.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, product

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.tree import Node, apply, number
from chfdm_cli.problem.assumptions import jumps
from chfdm_cli.problem.drift import barriers, drift_slope, drift_tree, probe_points
from chfdm_cli.problem.grid import COORDINATES, Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.phi import phi_1

_DEVIATIONS = 5
# The least, a middling and the greatest likely value of each random term.
_DRAWS = {"rand": (0.0, 0.5, 1.0), "randn": (-_DEVIATIONS, 0.0, _DEVIATIONS)}
_MOST_DRAWS = 81  # combinations of those values that are tried, for a u₀ with several random terms
_WIDENINGS = 20


@dataclass(frozen=True)
class Excursion:
    points: Floats  # increasing values of u that cover it
    wells: Floats  # the minima of F among them, or all minima if it has none
    is_bounded: bool = False  # if not, the points go as far as f was probed
    escapes: bool = False  # whether f itself drives u past all bounds
    is_confined: bool = False  # whether f never does, even from a u that is not likely
    meets_jump: bool = False  # of f


def excursion(problem: Problem, grid: Grid, deviations: float = _DEVIATIONS) -> Excursion:
    initial = initial_range(problem, grid)
    size = np.abs(initial).max() + deviations * _noise_deviation(problem, grid, initial, 0.0)
    points, f = _probes(problem, size)
    if not len(points):
        return Excursion(initial, wells=points)
    wells = wells_of(problem)

    # The interval without noise, as indices into the points. Its softest well damps the noise.
    first, last = _trapped(problem, points, f, *initial)
    low, high = points[first], points[last]
    slopes = drift_slope(problem, wells[(low <= wells) & (wells <= high)])
    damping = max(0.0, float(slopes.min())) if len(slopes) else 0.0
    for _ in range(_WIDENINGS):  # σ may be larger where the noise takes u
        margin = deviations * _noise_deviation(problem, grid, points[first : last + 1], damping)
        wider = _trapped(problem, points, f, low - margin, high + margin)
        if wider == (first, last):
            break
        first, last = wider

    tree = drift_tree(problem)
    barrier_below = any(end.inward > 0 for end in barriers(tree))
    barrier_above = any(end.inward < 0 for end in barriers(tree))
    repels_below, repels_above = f[0] > 0 and not barrier_below, f[-1] < 0 and not barrier_above
    open_below = first == 0 and not barrier_below
    open_above = last == len(points) - 1 and not barrier_above
    wells_within = wells[(points[first] <= wells) & (wells <= points[last])]
    evenly_spaced = np.linspace(points[first], points[last], 4097)
    return Excursion(
        points[first : last + 1],
        wells_within if len(wells_within) else wells,
        is_bounded=not (open_below or open_above),
        escapes=bool((open_below and repels_below) or (open_above and repels_above)),
        is_confined=not (repels_below or repels_above),
        meets_jump=not barriers(tree) and jumps(tree, evenly_spaced),
    )


def wells_of(problem: Problem) -> Floats:
    """Where f rises through 0. A well that is closer to a barrier than any probe counts too."""
    points, f = _probes(problem, 0.0)
    is_well = np.zeros(len(f), dtype=bool)
    is_well[1:] = (f[:-1] < 0) & (f[1:] >= 0)
    for end in barriers(drift_tree(problem)):
        nearest = 0 if end.inward > 0 else -1
        is_well[nearest] |= end.inward * f[nearest] > 0
    return np.asarray(points[is_well])


def _noise_deviation(problem: Problem, grid: Grid, u: Floats, slope: float) -> float:
    """The standard deviation of u(T) at a point, if f′ = `slope` and σ is its largest over `u`."""
    rates = problem.relaxation_rates(grid, slope)
    variances = problem.noise.mode_variances(grid) * grid.T * phi_1(2 * rates * grid.T)
    return largest_sigma(problem, grid, u) * float(np.sqrt(variances.mean() / grid.cell_volume))


def largest_sigma(problem: Problem, grid: Grid, u: Floats) -> float:
    """Of |σ| over the range of these u, and all places and times, as far as probing shows."""
    return float(np.abs(_probed(problem.sigma.tree, grid, u)).max(initial=0))


def source_decay(problem: Problem, grid: Grid, u: Floats) -> float:
    """The largest −∂g/∂u likewise, or 0. g includes Stratonovich's correction."""
    source = problem.source.tree if problem.source else number(0)
    if problem.stratonovich:
        sigma, variance = problem.sigma.tree, float(np.max(problem.noise.point_variances(grid)))
        correction = apply("*", number(variance / 2), apply("*", sigma, derivative(sigma)))
        source = apply("+", source, correction)
    return -float(_probed(derivative(source), grid, u).min(initial=0)) if len(u) else 0.0


def _probed(tree: Node, grid: Grid, u: Floats) -> Floats:
    """The finite values of a function of u, the place and the time."""
    fractions = np.linspace(0, 1, 9)
    places = [axis.length * fractions for axis in grid.axes]
    u, t, *mesh = np.ix_(np.linspace(u.min(), u.max(), 33), grid.T * fractions, *places)
    values = tree(u, t=t, **dict(zip(COORDINATES, mesh, strict=False)))
    return np.asarray(values[np.isfinite(values)])


def wall_values(problem: Problem, grid: Grid) -> Floats:
    """Those that u takes on the walls, at a few places and times."""
    if (walls := problem.walls(grid)) is None:
        return np.zeros(1 if grid.domain.has_walls else 0)
    lines = [np.linspace(0, axis.length, 33) for axis in grid.axes]
    times = np.linspace(0, grid.T, 9)
    return np.concatenate(
        [walls.at_ends(k, t, lines).ravel() for k in walls.walled_axes for t in times]
    )


def initial_range(problem: Problem, grid: Grid) -> Floats:
    """The least and the greatest u at the start, walls included."""
    grid = grid.thinned()
    symbols = [term.symbol for term in problem.u0.terms]
    found = wall_values(problem, grid).tolist()
    if problem.start is not None:
        found += problem.start.extremes
    for draws in islice(product(*(_DRAWS[term.name] for term in problem.u0.terms)), _MOST_DRAWS):
        values = {symbol: np.array(draw) for symbol, draw in zip(symbols, draws, strict=True)}
        u = problem.initial(grid, **values)
        if (finite := u[np.isfinite(u)]).size:
            found += [finite.min(), finite.max()]
    return np.array([min(found, default=0.0), max(found, default=0.0)])


def _probes(problem: Problem, size: float) -> tuple[Floats, Floats]:
    """Increasing points at which f is defined, and f there.

    They are f's own probes, more on the scale `size`, and more that close in on each barrier.
    """
    parts = [probe_points(problem.f.tree), min(size, 1e300) * np.linspace(-16, 16, 8193)]
    for end in barriers(drift_tree(problem)):
        gaps = np.abs(parts[0]).max() * 2.0 ** -np.arange(0, 64, 0.125)
        parts.append(end.place + end.inward * gaps)
    points = np.unique(np.concatenate(parts))
    f = drift_tree(problem)(points)
    return points[np.isfinite(f)], f[np.isfinite(f)]


def _trapped(
    problem: Problem, points: Floats, f: Floats, low: float, high: float
) -> tuple[int, int]:
    """The first and the last of the points that u can reach from [low, high] without noise."""
    first = max(int(points.searchsorted(low, "right")) - 1, 0)
    last = min(int(points.searchsorted(high)), len(points) - 1)
    conserved = problem.equation.conserved
    while True:
        levels = [f[first : last + 1].min(), f[first : last + 1].max()] if conserved else []
        if not conserved or problem.domain.has_walls:  # μ tends to 0
            levels.append(0.0)
        below = np.flatnonzero(f[: first + 1] <= min(levels))
        above = last + np.flatnonzero(f[last:] >= max(levels))
        wider = int(below.max(initial=0)), int(above.min(initial=len(points) - 1))
        if wider == (first, last):
            return wider
        first, last = wider


@lru_cache(maxsize=16)
def typical_mobility(problem: Problem) -> float:
    """The largest M(u) from u = 0 out to the wells of the potential, or 1 if none is positive."""
    assert problem.mobility_in_u is not None
    ends = np.append(wells_of(problem), 0.0)
    values = problem.mobility_in_u(np.linspace(ends.min(), ends.max(), 257))
    return float(values[np.isfinite(values)].max(initial=0)) or 1.0
