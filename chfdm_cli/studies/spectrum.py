"""Warns of a grid whose modes stop short of a coloured noise's."""

from dataclasses import replace
from functools import lru_cache

from chfdm_cli.errors import InputError
from chfdm_cli.exact.variances import MOST_CELLS, variances_without_steps
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.method import Method
from chfdm_cli.problem.noises.coloured import Coloured
from chfdm_cli.problem.orders import has_limit
from chfdm_cli.problem.problem import Problem

_MOST_MISSED = 0.1


def spectrum_warnings(problem: Problem, grid: Grid) -> list[str]:
    noise = problem.noise
    if not isinstance(noise, Coloured) or problem.is_noiseless or not has_limit(problem, grid):
        return []
    if (found := _shortfall(problem, grid)) is None:
        return []
    missed, enough = found
    return [
        f"the grid n = {grid.n} has too few modes for the spectrum {noise.spectrum}: it misses "
        f"{missed:.0%} of the variance that the noise gives u. Use n of {enough} or more."
    ]


@lru_cache(maxsize=32)
def _shortfall(problem: Problem, grid: Grid) -> tuple[float, int] | None:
    """The share that is missed and an n that suffices, unless this n does. f is left out."""
    finest = replace(grid.with_n(MOST_CELLS[grid.dimension]), method=Method(spectral=True))
    try:
        variances = variances_without_steps(problem, finest)
    except InputError:  # the spectrum is a variance only on coarser grids
        return None
    if not (total := variances.sum()):
        return None

    def missed(n: int) -> float:
        held = (slice(0, grid.boundary.noisy_modes(n)),) * grid.dimension
        return float(1 - variances[held].sum() / total)

    enough = grid.n
    while missed(enough) > _MOST_MISSED:
        enough *= 2
    return None if enough == grid.n else (missed(grid.n), enough)
