"""The noise's coefficient σ, averaged over each cell and step that one of its jumps cuts.

Taken at a node, σ would move a jump to the cell's edge. The nested grids of multilevel Monte Carlo
would all move it to the same place, so their differences would not show the error. So if jumps cut
an axis into pieces, and a share wₚ of the cell lies in piece p, a level uses

    σ² = Σ wₚ σ²(the middle of that part of the cell).

Squares add because the noise is independent from piece to piece. Coloured noise is not so in
space, where σ itself is averaged. A jump that lies along no axis is left as it is, and so are
those along any axis that would take the average past 64 copies of σ.

The average is built as a new expression, so that the solvers compile it like any other σ.
"""

from dataclasses import replace
from functools import lru_cache, partial, reduce

from chfdm_cli.expressions.jumps import jump_places
from chfdm_cli.expressions.tree import Node, apply, number
from chfdm_cli.problem.grid import COORDINATES, Grid
from chfdm_cli.problem.problem import Problem

_MOST_COPIES = 64  # of σ in its average, each of which every step evaluates
_INSIDE = 1e-14  # how far a point must lie from a jump to be on one side, over the axis's length


@lru_cache(maxsize=64)
def with_averaged_sigma(problem: Problem, grid: Grid, in_time: bool = True) -> Problem:
    """The problem that a level solves in place of this one."""
    # Each coordinate's name, the width of a cell along it, and its extent.
    coordinates = [(COORDINATES[k], axis.h, axis.length) for k, axis in enumerate(grid.axes)]
    if in_time:
        coordinates.append(("t", grid.tau, grid.T))
    sigma, copies = problem.sigma.tree, 1
    for name, width, extent in coordinates:
        jumps = jump_places(problem.sigma.tree, name, extent)
        if jumps and copies * (len(jumps) + 1) <= _MOST_COPIES:
            copies *= len(jumps) + 1
            by_squares = name == "t" or not problem.noise.by_mode  # by mode means coloured
            sigma = _averaged(sigma, name, jumps, width, _INSIDE * extent, by_squares)
    if in_time:  # a solver passes the start of a step, and the average is about its middle
        sigma = sigma.substituted(t=apply("+", Node("t"), number(grid.tau / 2)))
    return replace(problem, sigma=replace(problem.sigma, tree=sigma))


def _averaged(
    sigma: Node, name: str, jumps: tuple[float, ...], width: float, inside: float, by_squares: bool
) -> Node:
    """Over the cell of this width that is centred on the coordinate `name`."""
    terms, squares = [], []
    for piece in range(len(jumps) + 1):
        # Clamp the cell's ends to the piece. If the cell lies outside it, they coincide.
        ends = [apply("+", Node(name), number(side * width / 2)) for side in (-1, 1)]
        if piece > 0:
            ends = [apply("max", end, number(jumps[piece - 1] + inside)) for end in ends]
        if piece < len(jumps):
            ends = [apply("min", end, number(jumps[piece] - inside)) for end in ends]
        low, high = ends
        share = apply("/", apply("-", high, low), number(width))
        value = sigma.substituted(**{name: apply("*", number(0.5), apply("+", low, high))})
        term = apply("*", share, value)
        terms.append(term)
        squares.append(apply("*", term, value))
    mean = _sum(terms)
    if not by_squares:
        return mean
    sign = apply("if_less", mean, number(0), number(-1), number(1))
    return apply("*", sign, apply("sqrt", _sum(squares)))


def _sum(terms: list[Node]) -> Node:
    return reduce(partial(apply, "+"), terms)
