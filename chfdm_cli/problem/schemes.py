"""The time steps, by what each does to one mode.

Split f into S·u and the rest, g. With z = τB(S − κA), a step is

    U⁺ = keep(z)·U − drift(z)·τB g + gain(z)·kick.

The explicit schemes take g at U, with S the stabilisation. For the implicit ones the formula holds
when f is linear, with S its slope.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats

Multipliers = tuple[Floats, Floats, Floats]  # keep, drift and gain


@dataclass(frozen=True)
class Scheme:
    name: str
    multipliers: Callable[[Floats], Multipliers] = field(compare=False)
    implicit_share: float = 0.0  # of the drift, f included, that is taken at the end of the step
    banded: bool = True  # whether finite differences make its step a banded system
    order: int | None = 1  # in time, without noise


@dataclass(frozen=True)
class OwnScheme(Scheme):
    """A user's function. `multipliers` is only a guess at it, to aim the density's direction."""

    # New at each call of chfdm, so that nothing cached under a config outlives an edit.
    call: str = ""
    function: Callable[..., Any] | None = field(default=None, compare=False)


def backward(z: Floats) -> Multipliers:
    resolvent = 1 / (1 + z)
    return resolvent, resolvent, resolvent


def _trapezoid(z: Floats) -> Multipliers:
    resolvent = 1 / (1 + z / 2)
    return (1 - z / 2) * resolvent, resolvent, resolvent


def _exponential(z: Floats) -> Multipliers:
    """Its gain gives every mode of the linear part its exact variance."""
    return np.exp(-z), phi(z), np.sqrt(phi(2 * z))


def phi(z: Floats) -> Floats:
    """(1 − e⁻ᶻ)/z."""
    return np.where(z == 0, 1.0, -np.expm1(-z) / np.where(z == 0, 1.0, z))


SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("backward-euler", backward, implicit_share=1.0),
        Scheme("crank-nicolson", _trapezoid, implicit_share=0.5, order=2),
        Scheme("semi-implicit", backward),
        Scheme("exponential", _exponential, banded=False),
    )
}
LAPLACIANS = ("finite-difference", "spectral")


@dataclass(frozen=True)
class Method:
    """How the equation is made discrete, at any resolution. The defaults are the paper's."""

    scheme: Scheme = SCHEMES["backward-euler"]
    stabilisation: float = 0.0
    spectral: bool = False

    @property
    def is_banded(self) -> bool:
        return self.scheme.banded and not self.spectral
