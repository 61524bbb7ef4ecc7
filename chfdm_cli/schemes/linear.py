"""Linear analysis: what a scheme's step does to each mode when f is linear.

The modes then decouple, and one step is

    U⁺ = amplification·U + noise_factor·kick.

Stability warnings, exact laws and adjoints all rest on these two factors. They are found by
running the scheme's own step on U = 1 and on kick = 1, so they cannot disagree with it.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats
from chfdm_cli.schemes.backward_euler import SCHEME as BACKWARD_EULER
from chfdm_cli.schemes.own import OwnScheme
from chfdm_cli.schemes.scheme import Scheme
from chfdm_cli.schemes.terms import Field, ImplicitSolver, Terms


class LinearStep(NamedTuple):
    amplification: Floats
    noise_factor: Floats


class _SeparateModes:
    """A basis in which each unknown is a mode."""

    def to_modes(self, values: Floats) -> Floats:
        return values

    def from_modes(self, amplitudes: Floats) -> Floats:
        return amplitudes


@dataclass
class LinearTerms(Terms):
    """N(U) = forcing − (rate + decay)·U on each mode, of which the source is −decay·U."""

    tau: float
    linear: Floats
    rate: Floats | float = 0.0
    forcing: Floats | float = 0.0
    decay: float = 0.0

    basis = _SeparateModes()
    source_depends_on_u = True

    def nonlinear(self, u: Field, t: float) -> Floats:
        return self.forcing - (self.rate + self.decay) * u.modes

    def source(self, u: Field, t: float) -> Floats:
        return -self.decay * u.modes

    def implicit_solver(self, length: float) -> ImplicitSolver:
        resolvent = 1 / (1 + length * (self.linear + self.rate))
        return lambda b, guess, t: self.from_modes(resolvent * (b + length * self.forcing))

    def after_step(self, scheme: Scheme, u: ArrayLike, kick: ArrayLike, t: float = 0.0) -> Floats:
        """One step, as (case, modes…). In each case all modes have the same u and the same kick."""
        ones = np.ones(np.shape(self.linear))
        start, noise = (self.from_modes(np.multiply.outer(given, ones)) for given in (u, kick))
        with np.errstate(all="ignore"):
            return scheme.step_for(self)(start, noise, t).modes


def linear_step(scheme: Scheme, terms: LinearTerms) -> LinearStep:
    """For a scheme that `is_linear`. Any other gets backward Euler's, which is only a guess."""
    if not is_linear(scheme):
        scheme = BACKWARD_EULER
    return LinearStep(*terms.after_step(scheme, u=[1, 0], kick=[0, 1]))


def decay_step(scheme: Scheme, z: float) -> LinearStep:
    """For the test equation dU = −LU dt + noise, with τL = z."""
    return linear_step(scheme, LinearTerms(tau=1.0, linear=np.array(z)))


@lru_cache(maxsize=32)
def is_linear(scheme: Scheme) -> bool:
    """Whether a linear equation gets a linear step. A tamed or a truncated scheme's is not."""
    if isinstance(scheme, OwnScheme):  # nothing is known of it
        return False
    terms = LinearTerms(tau=0.3, linear=np.array([0.0, 0.7, 20.0]), rate=np.array([0.0, 1.1, -2.0]))
    amplification, noise_factor = terms.after_step(scheme, u=[1, 0], kick=[0, 1])
    for size in (1e-30, 1.0, 1e30):
        (found,) = terms.after_step(scheme, u=[3 * size], kick=[-2 * size], t=1.0)
        if not np.allclose(found / size, 3 * amplification - 2 * noise_factor, 1e-10, 1e-12):
            return False
    return True
