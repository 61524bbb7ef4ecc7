"""How much memory the general engine needs, so that a run which cannot fit is refused at once.

It is counted in arrays of the state's size, at the fullest moment of a step. The counts are
measured, and tests/solvers/test_general_memory.py holds them against what a step allocates. The
terms have their fullest moments at different times, so the sum for several of them is generous.
"""

from chfdm_cli.problem.grid import COORDINATES, Grid
from chfdm_cli.problem.problem import Problem

# u and its modes, the normals, the kick, B, L, three multipliers, three partial results, one spare.
_ONE_STAGE = 13
_TWO_STAGES = 16  # also the guess for a user's scheme
_IMPLICIT = 40  # Newton's method at a barrier needs most

# What each of these adds.
_COLOUR = 1  # √q
_SOURCE = 3  # its values, and the coordinates spread over the grid
_WALL_VALUES = 6  # their harmonic extension, at the last few times
_MOBILITY_IN_U = 6  # L, μ, and the fluxes across one axis


def arrays_held(problem: Problem, grid: Grid) -> int:
    """For each sample, with one step's normals."""
    scheme = grid.method.scheme
    if scheme.implicit_share:
        arrays = _IMPLICIT
    else:
        arrays = _ONE_STAGE if scheme.order == 1 else _TWO_STAGES
    if problem.noise.by_mode:
        arrays += _COLOUR
    if problem.noise.on_faces:
        arrays += _for_fluxes(problem, grid)
    if problem.has_source:
        arrays += _SOURCE
    if problem.wall_value is not None:
        arrays += _WALL_VALUES
    if problem.mobility_in_u is not None:
        arrays += _MOBILITY_IN_U
    return arrays


def _for_fluxes(problem: Problem, grid: Grid) -> int:
    """A sheet for each axis, the coordinates that σ reads, and the noise's `mode_factors`."""
    coordinates = problem.sigma.tree.variables & set(COORDINATES)
    return grid.dimension + len(coordinates) + (1 if grid.method.spectral else 0)
