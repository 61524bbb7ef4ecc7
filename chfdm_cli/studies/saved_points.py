"""The times and points at which `simulate` saves u, its observables and its pictured paths.

They become a result's coordinates. So each is the number that a person would type to select it:
0.1, and not 0.09999999999999999.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache
from typing import SupportsInt

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.grid import COORDINATES, Grid

# Enough for a figure or a movie, however fine the grid. A frame beyond a line is large.
_PATH_FRAMES_ON_A_LINE, _PATH_FRAMES_BEYOND_A_LINE = 256, 60
_PATH_INTERVALS = 256  # along each axis
_OBSERVATIONS = 256  # about how many times the observables are taken, unless the config says


def saved_times(config: Config) -> Floats:
    if config.save.every:
        return _every(config.T, config.m, config.save.every)
    return np.array(config.save.times or (config.T,))


def chosen_points(config: Config) -> list[tuple[float, ...] | None]:
    """save.x and its like, for each axis of the grid."""
    return [getattr(config.save, name) for name in COORDINATES[: config.grid.dimension]]


def saved_points(config: Config) -> list[Floats]:
    """Along each axis: the chosen points, or else the nodes."""
    return [
        np.array(chosen) if chosen else _as_typed(axis.nodes)
        for axis, chosen in zip(config.grid.axes, chosen_points(config), strict=True)
    ]


def observation_stride(config: Config) -> int:
    return config.save.observe_every or math.ceil(config.m / _OBSERVATIONS)


def observation_times(config: Config) -> Floats:
    return _every(config.T, config.m, observation_stride(config))


def path_times(grid: Grid) -> Floats:
    frames = _PATH_FRAMES_ON_A_LINE if grid.dimension == 1 else _PATH_FRAMES_BEYOND_A_LINE
    return _every(grid.T, grid.m, math.ceil(grid.m / frames))


def path_points(grid: Grid) -> list[Floats]:
    """Along each axis: evenly spaced nodes, and the last one.

    A box is pictured by one slice, since its frames would fill a disk. That is the largest: the
    one through the middle of the last of the axes with the fewest cells.
    """
    points = []
    for axis in grid.axes:
        last = axis.node_count - 1
        indices = np.append(np.arange(0, last, math.ceil(last / _PATH_INTERVALS)), last)
        points.append(_as_typed(axis.nodes[indices]))
    if grid.dimension == 3:
        across = min((2, 1, 0), key=lambda k: grid.axes[k].n)
        nodes, middle = _as_typed(grid.axes[across].nodes), grid.axes[across].length / 2
        points[across] = nodes[[np.abs(nodes - middle).argmin()]]
    return points


def step_times(T: float, m: int, earlier_steps: Iterable[SupportsInt]) -> Floats:
    """The times of these steps, and then T. Each is rounded once, from T as a decimal."""
    numerator, denominator = (Fraction(repr(float(T))) / m).as_integer_ratio()
    times = np.array([int(step) * numerator / denominator for step in earlier_steps])
    times = np.append(_as_typed(times), T)  # T = 1/3 is no decimal, but 3T/10 is
    times.flags.writeable = False  # it may be cached
    return times


@lru_cache(maxsize=4)
def _every(T: float, m: int, stride: int) -> Floats:
    return step_times(T, m, range(0, m, stride))


def _as_typed(values: Floats) -> Floats:
    """Each as the short decimal that it is within round-off of, if there is one."""
    short = np.array([float(f"{value:.11g}") for value in values])
    return np.where(np.abs(short - values) <= 2 * np.spacing(values), short, values)
