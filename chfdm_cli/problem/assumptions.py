"""Holds the paper's equation against the paper's assumptions.

The functions are probed at many points. That finds the usual breaches, and proves nothing.
Each check returns its breaches as clauses, so an empty list means that none was found.
"""

import math

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.analysis import natural_sizes
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.tree import Node
from chfdm_cli.problem.problem import Problem

# In units of a function's own size.
_NEAR = np.union1d(np.linspace(-16, 16, 8193), np.geomspace(16, 256, 2001) * [[-1], [1]])
_FAR = (np.geomspace(256, 1e6, 2001) * [[-1], [1]]).ravel()


def sigma_breaches(problem: Problem) -> list[str]:
    """Every theorem needs σ bounded and Lipschitz."""
    sigma, unit = problem.sigma, _unit(problem.sigma.tree)
    if not _bounded(sigma.tree, unit):
        return [f"sigma = {sigma} is not bounded, or not defined for every u"]
    return [] if _lipschitz(sigma.tree, unit) else [f"sigma = {sigma} is not Lipschitz"]


def noise_breaches(problem: Problem) -> list[str]:
    """Densities need σ away from zero, with two bounded derivatives."""
    sigma, unit, breaches = problem.sigma, _unit(problem.sigma.tree), []
    if _vanishes(sigma.tree, unit):
        breaches.append(f"sigma = {sigma} is not bounded away from zero")
    if not sigma_breaches(problem) and not _lipschitz(derivative(sigma.tree), unit):
        breaches.append(f"sigma = {sigma} does not have two bounded derivatives")
    return breaches


def initial_breaches(problem: Problem) -> list[str]:
    """u₀ must be in C³, with u₀ = u₀″ = 0 at the ends."""
    u0, ends, points = problem.u0, [0, math.pi], np.linspace(0, math.pi, 2049)
    slope = derivative(u0.tree)
    curvature = derivative(slope)
    for name, tree in (("u0", u0.tree), ("u0''", curvature)):
        values = np.abs(tree(points))
        if not np.all(
            np.abs(tree(ends)) <= 1e-9 * np.max(values[np.isfinite(values)], initial=1e-300)
        ):
            return [f"{name} is not zero at both ends, for u0 = {u0}"]
    if any(jumps(tree, points) for tree in (u0.tree, slope, curvature)):
        return [f"u0 = {u0} does not have three continuous derivatives"]
    return []


def drift_breaches(problem: Problem) -> list[str]:
    """f must be the cubic, or have two bounded derivatives."""
    if is_cubic(problem) or has_lipschitz_drift(problem):
        return []
    return [f"f = {problem.f} is neither u^3 - u nor a function with two bounded derivatives"]


def is_cubic(problem: Problem) -> bool:
    """Whether f is u³ − u, in some units of u."""
    unit = _unit(problem.f.tree)
    cubic_part = float(problem.f(4 * unit)) + 4 * unit
    expected = cubic_part * (_NEAR / 4) ** 3 - unit * _NEAR
    close = np.allclose(problem.f(unit * _NEAR), expected, rtol=1e-12, atol=1e-12 * unit)
    return bool(cubic_part > 0 and close)


def has_lipschitz_drift(problem: Problem) -> bool:
    slope, unit = derivative(problem.f.tree), _unit(problem.f.tree)
    if problem.cutoff is not None:
        points = np.linspace(-1, 1, 4097) * (problem.cutoff + 1)
        return not (jumps(problem.f.tree, points) or jumps(slope, points))
    return _lipschitz(problem.f.tree, unit) and _lipschitz(slope, unit)


def assumption_warnings(problem: Problem) -> list[str]:
    """Another equation gets none: nobody expects the theorems to cover it."""
    if not problem.is_papers:
        return []
    breaches = sigma_breaches(problem) + initial_breaches(problem) + drift_breaches(problem)
    warnings = [f"{breach}, so the paper's theorems do not cover this run." for breach in breaches]
    if problem.is_noiseless:  # there is no density to ask about
        return warnings
    return warnings + [
        f"{breach}, so the paper's theorems on densities do not cover this run."
        for breach in noise_breaches(problem)
    ]


def _unit(tree: Node) -> float:
    """A power of two, so that round values are among the probes."""
    return float(2.0 ** round(math.log2(max(natural_sizes(tree), default=1))))


def _bounded(tree: Node, unit: float) -> bool:
    near, far = np.abs(tree(unit * _NEAR)), np.abs(tree(unit * _FAR))
    # Far out, a bounded function may be NaN because its parts overflow.
    return bool(np.isfinite(near).all() and not np.any(far > 1.5 * near.max()))


def _lipschitz(tree: Node, unit: float) -> bool:
    near, far = (np.abs(derivative(tree)(unit * (points + 1e-9))) for points in (_NEAR, _FAR))
    size = np.abs(np.nan_to_num(tree(unit * np.linspace(-1, 1, 9)))).max()
    grows = np.any(far > 1.5 * np.nan_to_num(near).max() + 1e-9 * size / unit)
    return not grows and not jumps(tree, unit * _NEAR[np.abs(_NEAR) <= 16])


def jumps(tree: Node, points: Floats) -> bool:
    """Whether the steepest chord keeps growing as we zoom in on it, as at a jump or a cusp."""
    chords = []
    for _ in range(5):
        values = tree(points)
        if not np.isfinite(values).all():
            return True
        rises = np.abs(np.diff(values))
        steepest = int(rises.argmax())
        if rises[steepest] <= 1e-12 * np.abs(values).max():
            return False
        chords.append(rises[steepest] / (points[1] - points[0]))
        points = np.linspace(
            points[max(steepest - 1, 0)], points[min(steepest + 2, len(points) - 1)], 97
        )
    return bool(chords[-1] > 4 * chords[-3])


def _vanishes(tree: Node, unit: float) -> bool:
    values = tree(unit * np.concatenate([_NEAR, _FAR]))
    values = values[np.isfinite(values)]
    if not values.size or values.min() <= 0 <= values.max():
        return True
    points = unit * _NEAR
    for _ in range(6):  # zoom in on the smallest value, which may be a touching zero
        sizes = np.nan_to_num(np.abs(tree(points)), nan=np.inf)
        lowest = int(sizes.argmin())
        points = np.linspace(
            points[max(lowest - 1, 0)], points[min(lowest + 1, len(points) - 1)], 65
        )
    typical = np.median(np.abs(tree(unit * np.linspace(-2, 2, 65))))
    return bool(min(sizes.min(), np.abs(values).min()) < 1e-5 * typical)
