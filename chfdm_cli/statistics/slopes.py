"""Orders of convergence. They keep their sign, so a growing error has a negative order."""

from collections.abc import Sequence

import numpy as np

from chfdm_cli.arrays import Floats


def fitted_order(resolutions: Sequence[float], errors: Floats) -> Floats:
    """p in error ≈ C·resolution⁻ᵖ, by least squares on the logarithms along the last axis."""
    centred = np.log(resolutions) - np.mean(np.log(resolutions))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(-np.log(errors) @ centred / (centred @ centred))


def local_orders(resolutions: Sequence[float], errors: Floats) -> Floats:
    """The order between each pair of neighbours."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(-np.diff(np.log(errors)) / np.diff(np.log(resolutions)))


def is_geometric(resolutions: Sequence[int]) -> bool:
    triples = zip(resolutions, resolutions[1:], resolutions[2:], strict=False)
    return all(middle * middle == low * high for low, middle, high in triples)
