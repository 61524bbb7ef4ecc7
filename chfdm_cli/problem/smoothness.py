"""How many derivatives the data of a problem have, in the mean square.

It is read from how fast their modes decay. A function has s derivatives if the energy in an octave
of modes falls like k⁻²ˢ: s is 1/2 at a jump, 1 at a square root's cusp and 3/2 at a kink. The
functions are probed along lines, which finds the usual faults and proves nothing.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.expressions.analysis import natural_sizes
from chfdm_cli.expressions.tree import Expression, Node, apply, number
from chfdm_cli.problem.boundaries import BOUNDARIES
from chfdm_cli.problem.boundaries.boundary import Boundary
from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.problem.problem import Problem

Ranges = Mapping[str, tuple[float, float]]
# Mirrored at its ends, a function gains at most a kink there, so only its inside can be rougher.
_MIRRORED = BOUNDARIES["neumann"]
_CELLS, _LINES = 4096, 48
_LOW_OCTAVE, _HIGH_OCTAVE = slice(128, 256), slice(512, 1024)
_JUMP = 0.75  # fewer derivatives than any cusp that matters
_SOME_DRAW = 1 / math.e  # for a random parameter: no round value, at which a term might vanish
_ROUND_OFF = 1e-28  # of the whole energy


@dataclass(frozen=True)
class Smoothness:
    """Numbers of derivatives. All but the second tell nothing beyond 3/2."""

    u0_inside: float
    u0_in_modes: float  # also low if u₀ or f(u₀) breaks the boundary condition
    sigma_in_space: float
    sigma_across_ends: float  # also low if σ differs between the ends that `periodic` joins
    sigma_in_time: float
    sigma_in_u: float
    f: float
    # In the roughest of their variables. They are infinite if the problem has no such term.
    source: float
    wall_value: float
    mobility: float


@lru_cache(maxsize=32)
def smoothness(problem: Problem, final_time: float) -> Smoothness:
    sigma, f = problem.sigma.tree, problem.f.tree
    sides = dict(zip(COORDINATES, problem.domain.sides, strict=False))
    space = _space_ranges(problem)
    u0_inside = u0_in_modes = 0.0
    if problem.start is None and not problem.is_drawn_at_each_node:
        draws = {term.symbol: number(_SOME_DRAW) for term in problem.u0.terms}
        u0 = problem.u0.tree.substituted(variable=Node("x"), **draws)
        u0_inside = min(_derivatives(u0, name, space) for name in space)
        # The drift is two derivatives weaker than the highest term of the equation.
        u0_in_modes = min(
            _derivatives(tree, name, space, side.boundary) + allowance
            for name, side in sides.items()
            for tree, allowance in (
                (_less_walls(u0, problem) if side.boundary.walls else u0, 0),
                (f.substituted(variable=u0), 2),
            )
        )
    ranges = {"variable": _range_of_u(sigma), "t": (0.0, final_time), **space}
    values_of_u = _range_of_u(f)
    # A barrier such as a logarithm's keeps u away from where f is singular.
    has_barrier = not np.isfinite(f(np.linspace(*values_of_u, _CELLS))).all()
    return Smoothness(
        u0_inside=u0_inside,
        u0_in_modes=u0_in_modes,
        sigma_in_space=min(_derivatives(sigma, name, ranges) for name in space),
        sigma_across_ends=min(
            _derivatives(sigma, name, ranges, side.boundary if side.boundary.wraps else _MIRRORED)
            for name, side in sides.items()
        ),
        sigma_in_time=_derivatives(sigma, "t", ranges),
        sigma_in_u=_derivatives(sigma, "variable", ranges),
        f=math.inf if has_barrier else _derivatives(f, "variable", {"variable": values_of_u}),
        source=_least_derivatives(problem.source, {"t": (0.0, final_time), **space}),
        wall_value=_least_derivatives(problem.wall_value, {"t": (0.0, final_time), **space}),
        mobility=_least_derivatives(problem.mobility_in_u, {}),
    )


def _less_walls(u0: Node, problem: Problem) -> Node:
    """It vanishes on the walls, as their modes do, if u₀ agrees with their values."""
    if problem.wall_value is None:
        return u0
    return apply("-", u0, problem.wall_value.tree.substituted(variable=Node("x"), t=number(0)))


def _least_derivatives(term: Expression | None, others: Ranges) -> float:
    if term is None:
        return math.inf
    ranges = {"variable": _range_of_u(term.tree), **others}
    return min(_derivatives(term.tree, name, ranges) for name in ranges)


def has_fixed_edge(problem: Problem, integrand: Node) -> bool:
    """Whether it jumps at the same place in every sample: in space, or in a u without noise."""
    space = _space_ranges(problem)
    ranges = {"variable": _range_of_u(integrand), **space}
    names = ranges if problem.is_noiseless else space
    return any(_derivatives(integrand, name, ranges) < _JUMP for name in names)


def _space_ranges(problem: Problem) -> Ranges:
    sides = zip(COORDINATES, problem.domain.sides, strict=False)
    return {name: (0.0, side.length) for name, side in sides}


def _range_of_u(tree: Node) -> tuple[float, float]:
    """It holds every value at which the function changes character."""
    of_u_alone = tree.variables <= {"variable"}
    size = 4 * max(natural_sizes(tree) if of_u_alone else (), default=1.0)
    return -size, 1.1 * size  # lopsided, so that no symmetry hides a fault at 0


def _derivatives(tree: Node, along: str, ranges: Ranges, boundary: Boundary = _MIRRORED) -> float:
    """In one variable, with the others at values that are scattered over their ranges."""
    if along not in tree.variables and not boundary.walls:
        return math.inf
    lines = _LINES if tree.variables - {along} else 1
    points: dict[str, Floats] = {}
    # Multiples of √prime, modulo 1, fill the other variables' box evenly (a Kronecker sequence).
    for prime, (name, (low, high)) in zip((2, 3, 5, 7, 11), ranges.items(), strict=False):
        shares = (np.arange(1, lines + 1)[:, None] * math.sqrt(prime)) % 1
        if name == along:
            shares = boundary.points(_CELLS)[None, boundary.walls : _CELLS] / _CELLS
        points[name] = low + (high - low) * shares
    values = np.nan_to_num(tree(points.pop("variable", 0.0), **points), posinf=0, neginf=0)
    energies = np.sum(boundary.to_modes(values / (np.abs(values).max() or 1), -1) ** 2, axis=0)
    low, high = energies[_LOW_OCTAVE].sum(), energies[_HIGH_OCTAVE].sum()
    if min(low, high) <= _ROUND_OFF * energies.sum():
        return math.inf
    return math.log(low / high) / (2 * math.log(_HIGH_OCTAVE.start / _LOW_OCTAVE.start))
