"""Where and when a density is sought, and the refusal of a law that has none: a point mass."""

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import InputError
from chfdm_cli.problem.axis import Axis

_ROUND_OFF = 1e-11  # samples that differ by less, relative to their size, are all alike
_UNDERFLOW = 1e-100  # so are those that differ by less than this, whose powers would underflow


class PointMassError(InputError):
    """u(t, x) is not random."""


def density_time(config: Config) -> float:
    return config.T if config.density.t is None else config.density.t


def refuse_without_density(config: Config) -> None:
    """Refuse what can be seen without solving, and without an array of the grid's size."""
    problem, t = config.problem, density_time(config)
    if any(map(_is_on_a_wall, config.grid.axes, config.density.place)):
        cause = "that point is on the boundary. Choose one inside the domain"
        raise _point_mass(config, _given_value(config, t), cause)
    if problem.starts_at_random:
        only_u0_is_random = problem.is_noiseless or density_time(config) == 0
        if only_u0_is_random and config.density.method == "conditional":
            raise InputError(
                "the conditional method integrates over the noise, and here only u0 is random. "
                "Use --method kde."
            )
    elif density_time(config) == 0:
        cause = "the initial value is not random. Choose a t above 0"
        raise _point_mass(config, _given_value(config, t), cause)
    if config.density.samples < 2:
        raise InputError(
            "a density with error bars needs at least 2 samples. Use --samples 1000 or so."
        )


def _is_on_a_wall(axis: Axis, x: float) -> bool:
    at = axis.locate(x)
    return bool(axis.boundary.walls and at.lower == at.upper and at.lower in (0, axis.n))


def _given_value(config: Config, t: float) -> float:
    """The interpolant of u₀ and the walls' values, for a message. A huge grid's is approximate."""
    problem, grid = config.problem, config.grid.thinned()
    u = np.zeros(grid.node_shape)
    grid.unknowns(u)[...] = problem.initial(grid)
    if (walls := problem.walls(grid)) is not None:
        walls.fill(u, t)
    return float(grid.interpolate(u, *config.density.place))


def refuse_if_constant(config: Config, values: Floats) -> None:
    """`values` are some samples of u(t, x)."""
    if np.ptp(values) <= max(_ROUND_OFF * np.abs(values).max(), _UNDERFLOW):
        cause = (
            f"sigma = {config.sigma} has added no noise above round-off by then. Change sigma or t"
        )
        raise _point_mass(config, values[0], cause)


def _point_mass(config: Config, value: float, cause: str) -> PointMassError:
    place = ", ".join(f"{number:g}" for number in (density_time(config), *config.density.place))
    value += 0.0  # turns −0 into 0
    return PointMassError(
        f"the law of u({place}) is a point mass at {value:.6g}, so it has no density: {cause}."
    )
