"""The identity of a study's samples: all that decides them. Its hash names their file.

Stored files must keep their names, so nothing here may change for a config that is valid today.
`config/identity.py` says which keys take part.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from chfdm_cli.config.identity import keys_identity
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.cautions import has_one_solution
from chfdm_cli.problem.drift import barriers, drift_tree
from chfdm_cli.problem.excursion import excursion
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.method import Method
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.own import OwnScheme
from chfdm_cli.solvers.noise import GENERATOR

# A line's u is clear of barriers if, with so many standard deviations of noise, its gap from them
# is at least this share of its size. File names depend on both.
_CLEAR_DEVIATIONS, _CLEAR_GAP = 10, 1e-3


def scheme_identity(config: Config) -> dict[str, Any]:
    """All that decides a sample's path: the config's top-level keys, and the random generator."""
    return keys_identity(config, config) | {"generator": GENERATOR}


def method_identity(method: Method) -> dict[str, Any]:
    """Where a method differs from the paper's, by the config's keys. It is for a reference's."""
    identity: dict[str, Any] = {}
    if method.scheme != Method().scheme:
        identity["scheme"] = "own" if isinstance(method.scheme, OwnScheme) else method.scheme.name
    if method.stabilisation:
        identity["stabilisation"] = method.stabilisation
    if method.spectral:
        identity["laplacian"] = "spectral"
    return identity


def noise_identity(problem: Problem, grids: Sequence[Grid]) -> dict[str, Any]:
    """Keeps samples apart from those of releases that gave the kick no `kick_factors`."""
    if any(problem.kick_factors(grid.thinned()) is not None for grid in grids):
        return {"divergence": "spectral"}
    return {}


def barrier_identity(problem: Problem, grids: Sequence[Grid]) -> dict[str, Any]:
    """Keeps samples apart from those of releases whose implicit step could stick at a barrier."""
    if any(_could_stick(problem, grid) for grid in grids):
        return {"barriers": "checked"}
    return {}


def _could_stick(problem: Problem, grid: Grid) -> bool:
    """No earlier release took a start, so such samples need not be kept apart."""
    return problem.start is None and _nears_barrier(problem, grid)


@lru_cache(maxsize=128)
def _nears_barrier(problem: Problem, grid: Grid) -> bool:
    """Whether an implicit step may come near a barrier, which is an end of the domain of f."""
    ends = barriers(drift_tree(problem)) if grid.method.scheme.implicit_share else ()
    if not ends:
        return False
    # If a step has several solutions, the search for one may visit the barriers.
    if grid.dimension > 1 or grid.method.spectral or not has_one_solution(problem, grid):
        return True
    u = excursion(problem, grid, _CLEAR_DEVIATIONS).points
    return any(end.gap(u).min() < _CLEAR_GAP * np.abs(u).max() for end in ends)
