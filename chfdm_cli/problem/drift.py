"""f with its cut-off, its slope, and the range in which to probe it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.analysis import natural_sizes
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.tree import VARIABLE, Node, apply, number
from chfdm_cli.problem.problem import Problem


@dataclass(frozen=True)
class RangeEnd:
    """A value of u past which f is not finite."""

    place: float
    inward: int  # 1 if f is defined above it, and −1 if below
    is_barrier: bool  # whether f grows without bound there, and so pushes u back
    is_overflow: bool  # whether f only outgrows the floats

    def gap(self, u: Floats) -> Floats:
        """How far u lies inside."""
        return self.inward * (u - self.place)


def drift_tree(problem: Problem) -> Node:
    """f, or f·K_R if there is a cut-off. Within R it keeps f's exact bits.

    K_R falls smoothly from 1 to 0 as s = |u| − R goes from 0 to 1: 1/(1 + exp(1/(1 − s) − 1/s)).
    """
    if problem.cutoff is None:
        return problem.f.tree
    one, f = number(1), problem.f.tree
    beyond = apply("-", apply("abs", VARIABLE), number(problem.cutoff))
    exponent = apply("-", apply("/", one, apply("-", one, beyond)), apply("/", one, beyond))
    falling = apply("/", f, apply("+", one, apply("exp", exponent)))
    # Closer than this to either end, K_R is 1 or 0 to round-off.
    outside = apply("if_less", beyond, number(1 - 1e-3), falling, number(0))
    return apply("if_less", beyond, number(1e-3), f, outside)


def drift_slope(problem: Problem, u: Floats) -> Floats:
    return derivative(drift_tree(problem))(u)


def probe_points(tree: Node) -> Floats:
    """Values of u that show all of a function's features, in whatever units it is written."""
    sizes = natural_sizes(tree) or (1.0,)
    chosen = np.unique(np.round(np.log2(sizes)))
    return np.unique(np.outer(2.0**chosen, np.linspace(-16, 16, 8193)))


@lru_cache(maxsize=16)
def steepest_fall(problem: Problem) -> float:
    """The ℓ in f′ ≥ −ℓ wherever f is defined, as far as probing shows."""
    points = probe_points(problem.f.tree)
    if problem.cutoff is not None:  # it falls most between R and R + 1
        points = np.append(points, np.outer([-1, 1], problem.cutoff + np.linspace(0, 1, 257)))
    return fall_among(problem, points)


def fall_among(problem: Problem, points: Floats) -> float:
    """The least ℓ ≥ 0 with f′ ≥ −ℓ at those of the points where f is defined."""
    points = points[np.isfinite(drift_tree(problem)(points))]
    return -float(np.nan_to_num(drift_slope(problem, points), neginf=0).min(initial=0))


def has_only_barriers(f: Node) -> bool:
    """Whether f grows without bound at each end of its range, as a logarithm does.

    A step then has its solution inside that range, even if no float lies between it and the end.
    """
    return all(end.is_barrier or end.is_overflow for end in range_ends(f))


def barriers(f: Node) -> tuple[RangeEnd, ...]:
    """The one or two ends of the range of f, if that is an interval and f is unbounded at each."""
    ends = tuple(end for end in range_ends(f) if not end.is_overflow)
    is_interval = [end.inward for end in ends] in ([1], [-1], [1, -1])
    return ends if is_interval and has_only_barriers(f) else ()


@lru_cache(maxsize=16)
def range_ends(f: Node) -> tuple[RangeEnd, ...]:
    """In increasing order, as far as probing shows."""
    points, ends = probe_points(f), []
    defined = np.isfinite(f(points))
    for edge in np.flatnonzero(np.diff(defined)):
        inside, outside = points[[edge, edge + 1] if defined[edge] else [edge + 1, edge]]
        step = inside - outside
        for _ in range(60):  # bisection, to the last bit
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if np.isfinite(f(middle)) else (inside, middle)
        # A logarithm grows as much over each four decades of the gap. A bounded f levels off.
        far, near = -np.sign(step) * np.diff(f(inside + step * np.array([1e-2, 1e-6, 1e-10])))
        is_barrier, is_overflow = bool(0 < 0.5 * far < near), bool(abs(f(inside)) > 1e200)
        ends.append(RangeEnd(float(outside), int(np.sign(step)), is_barrier, is_overflow))
    return tuple(ends)
