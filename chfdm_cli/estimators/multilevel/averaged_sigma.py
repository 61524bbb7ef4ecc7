"""σ averaged over each cell and step that one of its jumps cuts.

Taken at a node, σ would move a jump to the cell's edge, and nested grids would all move it to the
same place. So if jumps cut an axis into pieces, and a share wₚ of the cell lies in piece p,

    σ² = Σ wₚ σ²(the middle of that part of the cell).

Squares add because the noise is independent from piece to piece. Coloured noise is not so in
space, where σ itself is averaged. A jump that lies along no axis is left as it is.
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
    sigma, copies = problem.sigma.tree, 1
    axes = [(name, grid.h, grid.domain.length) for name in COORDINATES[: grid.dimension]]
    if in_time:
        axes.append(("t", grid.tau, grid.T))
    for name, width, end in axes:
        jumps = jump_places(problem.sigma.tree, name, end)
        if jumps and copies * (len(jumps) + 1) <= _MOST_COPIES:
            copies *= len(jumps) + 1
            by_squares = name == "t" or not problem.noise.by_mode
            sigma = _averaged(sigma, name, jumps, width, _INSIDE * end, by_squares)
    if in_time:  # a step is named by its start
        sigma = sigma.substituted(t=apply("+", Node("t"), number(grid.tau / 2)))
    return replace(problem, sigma=replace(problem.sigma, tree=sigma))


def _averaged(
    sigma: Node, name: str, jumps: tuple[float, ...], width: float, inside: float, by_squares: bool
) -> Node:
    terms, squares = [], []
    for piece in range(len(jumps) + 1):
        # The ends of the part of the cell that lies in this piece.
        ends = [apply("+", Node(name), number(side * width / 2)) for side in (-1, 1)]
        if piece > 0:
            ends = [apply("max", end, number(jumps[piece - 1] + inside)) for end in ends]
        if piece < len(jumps):
            ends = [apply("min", end, number(jumps[piece] - inside)) for end in ends]
        share = apply("/", apply("-", ends[1], ends[0]), number(width))
        value = sigma.substituted(**{name: apply("*", number(0.5), apply("+", *ends))})
        terms.append(apply("*", share, value))
        squares.append(apply("*", terms[-1], value))
    mean, mean_square = (reduce(partial(apply, "+"), parts) for parts in (terms, squares))
    if not by_squares:
        return mean
    sign = apply("if_less", mean, number(0), number(-1), number(1))
    return apply("*", sign, apply("sqrt", mean_square))
