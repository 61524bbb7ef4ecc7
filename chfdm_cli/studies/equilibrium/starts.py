"""Where the chains start. Chains that start together can agree without ever leaving their well.

So they take turns, by their sample number. The first starts from u₀, and the others far from it:

    several wells      in each of them
    one well, or none  on either side of it, at two standard deviations of the slowest mode
    a conserved mass   with that of u₀, but heaped at one end or at the other: in two phases where
                       the mixture can separate, and otherwise as the longest wave

Any start gives the right answer in the end. These only serve to show whether the end has come.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.drift import barriers, drift_tree
from chfdm_cli.problem.excursion import wall_values
from chfdm_cli.problem.grid import Grid
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.studies.equilibrium.local_terms import LocalTerms

_MOST_WELLS = 4  # the deepest ones, which hold most of the law
# The outermost wells may lie next to a barrier of f, or where σ or the mobility vanishes. So their
# starts are moved inward, by this share of the gap to the next well.
_INWARD = 0.05
_DEVIATIONS = 2
_DISTANCES = 2.0 ** np.arange(-100, 100, 0.25)
_BISECTIONS = 60


@dataclass(frozen=True)
class DispersedSheet(Sheet):
    """The usual noise, with these starts."""

    def initial(self, samples: Integers, grid: Grid) -> Floats:
        terms = LocalTerms(self.problem, grid)
        u = np.broadcast_to(super().initial(samples, grid), (len(samples), *grid.shape)).copy()
        if not np.isfinite(u).all():
            return u  # which the stepper refuses
        turns, keeps_mass = samples % len(start_names(terms)), terms.mass_is_free
        for lane in np.flatnonzero(turns):
            if keeps_mass:
                u[lane] = _heaped(terms, float(u[lane].mean()), 1 if turns[lane] == 1 else -1)
            else:
                inside = _away_from_walls(grid)
                u[lane] = inside * _levels(terms)[turns[lane] - 1] + (1 - inside) * u[lane]
        return u


def start_names(terms: LocalTerms) -> list[str]:
    """Sample k has the start k modulo their number."""
    if terms.mass_is_free:
        return ["u0", "u heaped on one side", "u heaped on the other"]
    return ["u0", *(f"u = {level:.3g}" for level in _levels(terms))]


def longest_wave(grid: Grid) -> Floats:
    """The longest cosine along the longest side, at the unknowns. Its mean is 0."""
    return np.cos(math.pi * _along_longest_side(grid)[0])


# A mass that is not conserved


@lru_cache(maxsize=16)
def _levels(terms: LocalTerms) -> tuple[float, ...]:
    """The uniform values of u to start from."""
    problem, u = terms.problem, terms.probes()
    f, source = terms.f(u), terms.source(u)
    if problem.equation.conserved:  # its f acts through the Laplacian, and its source does not
        wells = np.union1d(_wells(terms, u, f), _wells_somewhere(terms, u, -source))
    else:
        mobility: Floats | float = problem.mobility
        if problem.mobility_in_u is not None:
            mobility = np.maximum(problem.mobility_in_u(u), 0)
        wells = _wells_somewhere(terms, u, (mobility * f)[:, None] - source)
    levels = wells.copy()
    if len(wells) > 1:
        levels[[0, -1]] += _INWARD * (wells[[1, -2]] - wells[[0, -1]])
    if len(allowed := levels[terms.allows(levels)]) > 1:
        return tuple(allowed.tolist())
    wells = wells[terms.allows(wells)]
    on_walls = wall_values(problem, terms.grid)
    centre = float(wells[0] if len(wells) else on_walls.mean() if len(on_walls) else 0)
    if not terms.allows(np.array([centre]))[0]:
        return ()
    distance = _displacement(terms, centre)
    return (centre - distance, centre + distance) if distance else (centre,)


def _wells_somewhere(terms: LocalTerms, u: Floats, forces: Floats) -> Floats:
    """For forces (u, place): the wells of their mean, unless some one place has more."""
    candidates = [forces.mean(axis=1), *forces.T] if forces.shape[1] > 1 else [forces[:, 0]]
    return max((_wells(terms, u, force) for force in candidates), key=len)


def _wells(terms: LocalTerms, u: Floats, force: Floats) -> Floats:
    """The deepest minima of ∫ force du. One may lie between the last probe and a barrier of f."""
    u, force = u[np.isfinite(force)], force[np.isfinite(force)]
    if len(u) < 2:
        return np.empty(0)
    is_well = np.append(False, (force[:-1] < 0) & (force[1:] >= 0))
    for end in barriers(drift_tree(terms.problem)):
        nearest = 0 if end.inward > 0 else -1
        is_well[nearest] |= end.inward * force[nearest] > 0
    deepest = _antiderivative(u, force)[is_well].argsort(kind="stable")[:_MOST_WELLS]
    return np.asarray(u[is_well][deepest])


def _away_from_walls(grid: Grid) -> Floats:
    """1 inside, and falling smoothly to 0 at any wall, since some schemes never damp a jump."""
    factors = []
    for axis in grid.axes:
        factor = np.ones(axis.unknown_count)
        if axis.boundary.walls:
            factor = np.tanh(4 * np.sin(math.pi * axis.unknown_points / axis.length))
        factors.append(factor / factor.max())
    return np.asarray(reduce(np.multiply.outer, factors))


# A conserved mass


@lru_cache(maxsize=4)
def _heaped(terms: LocalTerms, mean: float, side: int) -> Floats:
    """A state with this mean, which is high on the `side` ±1 of the longest wave."""
    grid = terms.grid
    if (phases := _coexisting_phases(terms, mean)) is None:
        u = side * _displacement(terms, mean) * longest_wave(grid)
        return np.asarray(u - u.mean() + mean)
    low, high, width = phases
    position, length = _along_longest_side(grid)
    distance = length * (position if side > 0 else 1 - position)
    # The interface is placed by bisection, so that the two phases hold the mass.
    before, after = -20 * width, length + 20 * width
    for _ in range(_BISECTIONS):
        interface = (before + after) / 2
        u = low + (high - low) * (1 - np.tanh((distance - interface) / width)) / 2
        before, after = (interface, after) if u.mean() < mean else (before, interface)
    return np.asarray(u - u.mean() + mean)


def _coexisting_phases(terms: LocalTerms, mean: float) -> tuple[float, float, float] | None:
    """The values into which a mixture of this mean separates, and the width of their interface.

    They are Maxwell's, where F has a common tangent: the minimum of F − μu rises with μ, and at one
    μ it jumps over the mean. If F rises by H above that tangent, the width is (gap/2)·√(κ/2H).
    """
    u = terms.probes()
    if len(u) < 2:
        return None
    f = terms.f(u)
    potential = _antiderivative(u, f)
    slopes, first, last = np.sort(f), 0, len(f) - 1
    while last - first > 1:  # bisection for μ, among the values of f
        middle = (first + last) // 2
        is_below = u[np.argmin(potential - slopes[middle] * u)] < mean
        first, last = (middle, last) if is_below else (first, middle)
    lower, upper = (int(np.argmin(potential - slopes[k] * u)) for k in (first, last))
    is_confined = bool(barriers(drift_tree(terms.problem))) or (lower > 0 and upper < len(u) - 1)
    if upper - lower < 3 or not is_confined:
        return None
    between = slice(lower, upper + 1)
    tangent = np.interp(u[between], u[[lower, upper]], potential[[lower, upper]])
    height, gap = float((potential[between] - tangent).max()), float(u[upper] - u[lower])
    low, high = float(u[lower] + _INWARD * gap), float(u[upper] - _INWARD * gap)
    if not (height > 0 and low < mean < high and terms.allows(np.array([low, high])).all()):
        return None
    return low, high, gap / 2 * math.sqrt(terms.problem.kappa / (2 * height))


def _along_longest_side(grid: Grid) -> tuple[Floats, float]:
    """Each unknown's position from 0 to 1, and the length that this spans. A ring is folded."""
    spans = [axis.length / axis.boundary.half_waves for axis in grid.axes]
    k = int(np.argmax(spans))
    position = list(grid.mesh().values())[k] / spans[k]
    return np.broadcast_to(np.minimum(position, 2 - position), grid.shape), spans[k]


# Both


def _displacement(terms: LocalTerms, centre: float) -> float:
    """How far the slowest mode strays from u = centre: a few standard deviations.

    A mode that decays at the rate r, under noise of the variance q, adds σ²q/(2r·volume) to the
    variance of u. Here r is taken from the secants of f and g over the distance itself, so a flat
    well has one too. The distance stays within half of the way to where a term is not defined.
    """
    problem, grid = terms.problem, terms.grid
    eigenvalues = -grid.eigenvalues.ravel()
    mode = int(eigenvalues.argsort(kind="stable")[1 if terms.mass_is_free else 0])
    variance = np.broadcast_to(problem.noise.mode_variances(grid), grid.shape).ravel()[mode]
    strength = terms.sigma(np.array([centre]))[0] ** 2 * variance / grid.domain.volume

    allowed = terms.allows(centre - 2 * _DISTANCES) & terms.allows(centre + 2 * _DISTANCES)
    distances = _DISTANCES[np.logical_and.accumulate(allowed)]
    if not (len(distances) and strength):
        return 0.0
    below, above = centre - distances, centre + distances
    with np.errstate(all="ignore"):
        slopes = (terms.f(above) - terms.f(below)) / (2 * distances)
        decays = (terms.source(below) - terms.source(above)).mean(axis=1) / (2 * distances)
        rates = problem.mobilities(grid).ravel()[mode] * (
            slopes + problem.kappa * eigenvalues[mode]
        )
        is_far = 2 * (rates + decays) * distances**2 >= _DEVIATIONS**2 * strength
    if is_far.any():
        return float(distances[is_far.argmax()])
    return 0.0 if allowed.all() else float(distances[-1])


def _antiderivative(u: Floats, values: Floats) -> Floats:
    """By the trapezoidal rule, summed outward from the least |value| so that no digits cancel."""
    areas, origin = np.diff(u) * (values[1:] + values[:-1]) / 2, int(np.abs(values).argmin())
    return np.concatenate([-areas[:origin][::-1].cumsum()[::-1], [0], areas[origin:].cumsum()])
