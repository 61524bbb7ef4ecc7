"""Warns of a grid whose modes stop short of a noise's spectrum.

The measure is the variance of u at T without f, which is known for each mode. A very fine grid
stands for the continuum, and a coarser one misses the variance of the modes that it lacks.
"""

from dataclasses import replace
from functools import lru_cache

from chfdm_cli.errors import InputError
from chfdm_cli.exact.variances import continuum_n, variances_without_steps
from chfdm_cli.problem.cell_counts import cells_text
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.method import Method
from chfdm_cli.problem.orders import has_limit
from chfdm_cli.problem.problem import Problem

_MOST_MISSED = 0.1


def spectrum_warnings(problem: Problem, grid: Grid) -> list[str]:
    spectrum = getattr(problem.noise, "spectrum", None)
    if spectrum is None or problem.is_noiseless or not has_limit(problem, grid):
        return []
    missed, enough = _shortfall(problem, grid)
    if enough == grid.n:
        return []
    return [
        f"the grid n = {cells_text(grid.cell_shape)} has too few modes for the spectrum "
        f"{spectrum}: it misses {missed:.0%} of the variance that the noise gives u. "
        f"Use n of {cells_text(grid.with_n(enough).cell_shape)} or more."
    ]


@lru_cache(maxsize=32)
def _shortfall(problem: Problem, grid: Grid) -> tuple[float, int]:
    """The share of the variance that is missed, and the first doubling of n that would suffice."""
    finest = replace(grid.with_n(continuum_n(grid)), method=Method(spectral=True))
    try:
        variances = variances_without_steps(problem, finest)
    except InputError:  # the spectrum is a variance only on coarser grids
        return 0.0, grid.n
    total = variances.sum()
    if not total:
        return 0.0, grid.n

    def missed(n: int) -> float:
        its_modes = tuple(slice(axis.noisy_modes) for axis in grid.with_n(n).axes)
        return float(1 - variances[its_modes].sum() / total)

    enough = grid.n
    while missed(enough) > _MOST_MISSED:
        enough *= 2
    return missed(grid.n), enough
