"""Each sample's map g from Z to u, known at nodes of its own and interpolated between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from chfdm_cli.arrays import Floats, Integers

QUINTIC, CUBIC = 6, 4  # stencil sizes: the first gives the answer, and the second checks it


@dataclass(frozen=True)
class Curves:
    """Sample after sample, `counts` nodes each: increasing `z`, and the values `u` there."""

    counts: Integers
    z: Floats
    u: Floats

    @cached_property
    def owner(self) -> Integers:
        """The sample of each interval."""
        return np.repeat(np.arange(len(self.counts)), self.counts - 1)

    @cached_property
    def left(self) -> Integers:
        """The node at the left of each interval."""
        return np.arange(len(self.owner)) + self.owner

    @property
    def widths(self) -> Floats:
        return self.z[self.left + 1] - self.z[self.left]

    @property
    def rises(self) -> Floats:
        return self.u[self.left + 1] - self.u[self.left]

    @property
    def masses(self) -> Floats:
        """The probability that Z lies in each interval."""
        return np.asarray(ndtr(self.z[self.left + 1]) - ndtr(self.z[self.left]))

    def interpolate(self, fractions: Floats, stencil: int = QUINTIC) -> tuple[Floats, Floats]:
        """z and g(z) at `fractions` of each interval, by a polynomial through nearby nodes."""
        ends = np.cumsum(self.counts)[self.owner]
        first = np.clip(
            self.left + 1 - stencil // 2, ends - self.counts[self.owner], ends - stencil
        )
        nodes = first + np.arange(stencil)[:, None]
        known, divided = self.z[nodes], self.u[nodes]
        for order in range(1, stencil):
            divided[order:] = (divided[order:] - divided[order - 1 : -1]) / (
                known[order:] - known[:-order]
            )
        z = self.z[self.left, None] + self.widths[:, None] * fractions
        values = np.zeros_like(z)
        for order in reversed(range(stencil)):
            values = values * (z - known[order, :, None]) + divided[order, :, None]
        return z, values

    def typical_slope(self) -> float:
        return weighted_quantile(np.abs(self.rises) / self.widths, self.masses, 0.5)

    def interval_errors(self, typical_slope: float) -> Floats:
        """What interpolation in each interval may add to its sample's error in L¹."""
        middle = np.array([0.5])
        gap = np.abs(self.interpolate(middle)[1] - self.interpolate(middle, CUBIC)[1])[:, 0]
        # Where g is flat its own law has a spike, but the average over samples does not.
        spread = np.maximum(np.abs(self.rises), 0.1 * typical_slope * self.widths)
        return np.asarray(2 * self.masses * np.minimum(1, gap / np.maximum(spread, 1e-300)))


def weighted_quantile(values: Floats, weights: Floats, probability: float) -> float:
    return float(np.quantile(values, probability, weights=weights, method="inverted_cdf"))
