"""Exact exit times of a problem with one unknown, by quadrature. Nothing here uses chfdm.

Allen–Cahn between Dirichlet walls with n = 2 has one unknown U, at the middle of (0, 2h). It obeys

    dU = −(f(U) + 2κU/h²) dt + σ(U)/√h dβ,

and a scheme makes it a Markov chain on a line: implicit(U⁺) = explicit(U) + spread(U)·ξ, with ξ
standard normal. Nyström's method carries the law of the paths that are still inside from step to
step, on Gauss–Legendre nodes. Each step's chance of an exit is a sum of Gaussian tails. Nothing is
subtracted, so a chance of 1e-12 has as many right digits as one of 0.1.

That law tends to the quasi-stationary one. From then on the chance of an exit is the same at each
step, and the rest of the survival curve is a geometric series.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

Floats = NDArray[np.float64]
Function = Callable[[Floats], Floats]

_NODES_PER_PANEL = 8
_SQUARINGS = 24  # the quasi-stationary law is taken as that after 2²⁴ steps
_SETTLED = 1e-9  # the relative distance of a step's chance from its limit


@dataclass(frozen=True)
class Chain:
    """It starts at `start`, and exits at the first step with U < `lower` or U > `upper`.

    A side that is not an exit still needs a bound, far enough out that no path gets there.
    """

    explicit: Function
    implicit: Function  # increasing
    spread: Function
    tau: float
    start: float
    lower: float
    upper: float
    exits_below: bool = False
    panel_width: float = 2.0  # in standard deviations of a step

    def cdf(self, steps: ArrayLike) -> Floats:
        """The chance of an exit at or before each of these steps."""
        steps, known = np.asarray(steps), self._log_survival
        last = len(known) - 1
        later = np.maximum(steps - last, 0) * self.rate * self.tau
        return -np.expm1(known[np.minimum(steps, last)] - later)

    @property
    def rate(self) -> float:
        """The slope of −log P(no exit by t), as t → ∞."""
        return -math.log1p(-self._limiting_chance) / self.tau

    @property
    def mean(self) -> float:
        survival = np.exp(self._log_survival)
        return float(self.tau * (survival[:-1].sum() + survival[-1] / self._limiting_chance))

    @property
    def median(self) -> float:
        """The time of the first step by which half of the paths have left."""
        known, half = self._log_survival, math.log(0.5)
        if known[-1] <= half:
            return self.tau * int(np.argmax(known <= half))
        return self.tau * (len(known) - 1 + math.ceil((known[-1] - half) / (self.rate * self.tau)))

    @cached_property
    def _log_survival(self) -> Floats:
        """At each step, until the law of the survivors has settled."""
        nodes, _ = self._quadrature
        moves, exits = self._moves(nodes), self._exits(nodes)
        start = np.array([self.start])
        chances, law = [self._exits(start)[0]], self._moves(start)[0]
        while True:
            law = law / law.sum()
            chances.append(law @ exits)
            if np.all(np.abs(np.array(chances[-2:]) / self._limiting_chance - 1) < _SETTLED):
                return np.append(0.0, np.cumsum(np.log1p(-np.array(chances))))
            law = law @ moves

    @cached_property
    def _limiting_chance(self) -> float:
        nodes, _ = self._quadrature
        power = self._moves(nodes)
        for _ in range(_SQUARINGS):
            power = power @ power
            power /= power.max()
            power[power < 1e-150] = 0  # products of smaller numbers underflow, which is slow
        law = power.sum(axis=0)
        return float(law @ self._exits(nodes) / law.sum())

    @cached_property
    def _quadrature(self) -> tuple[Floats, Floats]:
        probes = np.linspace(self.lower, self.upper, 201)
        narrowest = np.min(self.spread(probes) / self._slope(probes))
        panels = math.ceil((self.upper - self.lower) / (self.panel_width * narrowest))
        edges = np.linspace(self.lower, self.upper, panels + 1)
        nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
        half = (edges[1] - edges[0]) / 2
        return (edges[:-1, None] + half * (1 + nodes)).ravel(), np.tile(half * weights, panels)

    def _moves(self, origins: Floats) -> Floats:
        """(origin, node): the chance of a step to each node."""
        nodes, weights = self._quadrature
        spread = self.spread(origins)[:, None]
        normal = (self.implicit(nodes) - self.explicit(origins)[:, None]) / spread
        density = np.exp(-(normal**2) / 2) / (math.sqrt(2 * math.pi) * spread)
        return np.where(density > 1e-150, density * self._slope(nodes) * weights, 0.0)

    def _exits(self, origins: Floats) -> Floats:
        """The chance of an exit in one step."""
        centre, spread = self.explicit(origins), self.spread(origins)
        lower, upper = self.implicit(np.array([self.lower, self.upper]))
        chance = ndtr((centre - upper) / spread)
        return chance + ndtr((lower - centre) / spread) if self.exits_below else chance

    def _slope(self, u: Floats) -> Floats:
        """Of `implicit`, by a complex step, which is exact to round-off."""
        return np.imag(self.implicit(u + 1e-30j)) / 1e-30


def allen_cahn_chain(
    f: Function,
    sigma: float | Function,
    *,
    tau: float,
    start: float,
    lower: float,
    upper: float,
    exits_below: bool = False,
    kappa: float = 1.0,
    length: float = 2.0,
    scheme: str = "semi-implicit",
) -> Chain:
    """The chain of `equation: allen-cahn` with `n: 2`. With `length: 2`, U is also the mass."""
    h = length / 2
    damping = tau * 2 * kappa / h**2

    def spread(u: Floats) -> Floats:
        strength = sigma(u) if callable(sigma) else np.full(u.shape, sigma)
        return np.abs(strength) * math.sqrt(tau / h)

    explicit, implicit = {
        "semi-implicit": (lambda u: u - tau * f(u), lambda u: (1 + damping) * u),
        "backward-euler": (lambda u: u, lambda u: (1 + damping) * u + tau * f(u)),
    }[scheme]
    return Chain(explicit, implicit, spread, tau, start, lower, upper, exits_below)
