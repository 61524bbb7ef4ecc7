"""Where and when a density is sought, and the refusal of a law that has none: a point mass."""

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.config.schema import Config
from chfdm_cli.errors import InputError

_ROUND_OFF = 1e-11  # samples that differ by less, relative to their size, are all alike
_UNDERFLOW = 1e-100  # so are those that differ by less than this, whose powers would underflow


class PointMassError(InputError):
    """u(t, x) is not random."""


def density_time(config: Config) -> float:
    return config.T if config.density.t is None else config.density.t


def refuse_without_density(config: Config) -> None:
    """Refuse what can be seen without solving."""
    problem, weights = config.problem, config.grid.node_weights(*config.density.place)
    from_walls = np.zeros(config.grid.node_shape)
    if (walls := problem.walls(config.grid)) is not None:
        walls.fill(from_walls, density_time(config))
    walls_part = float(config.grid.interpolate(from_walls, *config.density.place))
    if not weights.any():
        cause = "that point is on the boundary. Choose one inside the domain"
        raise _point_mass(config, walls_part, cause)
    if problem.starts_at_random:
        only_u0_is_random = problem.is_noiseless or density_time(config) == 0
        if only_u0_is_random and config.density.method == "conditional":
            raise InputError(
                "the conditional method integrates over the noise, and here only u0 is random. "
                "Use --method kde."
            )
    elif density_time(config) == 0:
        initial = walls_part + float(np.sum(weights * problem.initial(config.grid)))
        raise _point_mass(config, initial, "the initial value is not random. Choose a t above 0")
    if config.density.samples < 2:
        raise InputError(
            "a density with error bars needs at least 2 samples. Use --samples 1000 or so."
        )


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
