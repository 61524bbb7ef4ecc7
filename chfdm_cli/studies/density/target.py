"""Where and when a density is sought, and the laws that have none."""

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import InputError
from chfdm_cli.problem.grid import Grid
from chfdm_cli.solvers.recorder import Probe
from chfdm_cli.studies.base import config_grid

_ROUND_OFF = 1e-11


class PointMassError(InputError):
    """u(t, x) is not random."""


def density_time(config: Config) -> float:
    return config.T if config.density.t is None else config.density.t


def density_probe(config: Config, grid: Grid) -> Probe:
    return Probe(grid, [density_time(config)], [config.density.x])


def refuse_without_density(config: Config) -> None:
    """Refuse what can be seen without solving."""
    grid, x = config_grid(config), config.density.x
    if not grid.node_weights(x).any():
        raise _point_mass(config, 0.0, "x is on the boundary. Choose an x inside (0, pi)")
    if density_time(config) == 0:
        initial = grid.node_weights(x) @ config.u0(grid.nodes[1:-1])
        raise _point_mass(
            config, float(initial), "the initial value is not random. Choose a t above 0"
        )
    if config.density.samples < 2:
        raise InputError(
            "a density with error bars needs at least 2 samples. Use --samples 1000 or so."
        )


def refuse_if_constant(config: Config, values: Floats) -> None:
    if np.ptp(values) <= max(_ROUND_OFF * np.abs(values).max(), 1e-100):
        cause = (
            f"sigma = {config.sigma} has added no noise above round-off by then. Change sigma or t"
        )
        raise _point_mass(config, values[0], cause)


def _point_mass(config: Config, value: float, cause: str) -> PointMassError:
    return PointMassError(
        f"the law of u({density_time(config):g}, {config.density.x:g}) is a point mass at "
        f"{value + 0.0:.6g}, so it has no density: {cause}."
    )
