"""The curves of conditional Monte Carlo, and the conditional law that each one gives.

A sample's *curve* g(Z) is u(t, x) as a function of one standard normal Z, with the rest of that
sample's noise held fixed. It is known at a few *nodes* in Z, where the equation was solved, and
interpolated in the *intervals* between them. Its law is

    P(g(Z) ≤ y) = Σ Φ(z) where g rises through y − Σ Φ(z) where it falls through y + [g(∞) ≤ y],

so g need not be monotone. Φ is the normal distribution function.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.kernels import curves as kernels
from chfdm_cli.statistics.gaussian import normal_pdf

_GAUSS_POINTS = 5  # in each interval, for a curve's moments
# Where one g is flat its own law has a spike, but the average over samples does not. So in judging
# an error, its slope is taken as at least this share of the typical one. The share is empirical.
_LEAST_SLOPE = 0.1


@dataclass(frozen=True)
class InterpolationRule:
    """In each interval, g is the polynomial through the `stencil` nearest nodes.

    Its distance from the one through `check_stencil` nodes estimates its error, on the high side.
    """

    stencil: int
    check_stencil: int
    chords: int  # to find where g crosses a level, each interval is cut into so many parabolas

    @property
    def rougher(self) -> "InterpolationRule":
        """A rule that is worse in both ways, to compare a law with."""
        return replace(self, stencil=self.check_stencil, chords=self.chords * 3 // 4)


QUINTIC = InterpolationRule(stencil=6, check_stencil=4, chords=16)


@dataclass(frozen=True)
class Curves:
    """The curves of several samples, laid end to end, since each may have other nodes."""

    counts: Integers  # (sample): how many nodes each has
    z: Floats  # (node), increasing within a sample
    u: Floats  # (node): g(z)

    @classmethod
    def joined(cls, parts: Sequence["Curves"]) -> "Curves":
        return cls(
            np.concatenate([part.counts for part in parts]),
            np.concatenate([part.z for part in parts]),
            np.concatenate([part.u for part in parts]),
        )

    def of_samples(self, chosen: NDArray[np.bool_]) -> "Curves":
        nodes = np.repeat(chosen, self.counts)
        return Curves(self.counts[chosen], self.z[nodes], self.u[nodes])

    def with_nodes(self, samples: Integers, z: Floats, u: Floats) -> "Curves":
        """The same, with a further node for each entry of `samples`."""
        samples = np.append(np.repeat(np.arange(len(self.counts)), self.counts), samples)
        z, u = np.append(self.z, z), np.append(self.u, u)
        order = np.lexsort((z, samples))
        return Curves(np.bincount(samples), z[order], u[order])

    @cached_property
    def interval_sample(self) -> Integers:
        """The sample to which each interval belongs."""
        return np.repeat(np.arange(len(self.counts)), self.counts - 1)

    @cached_property
    def left_node(self) -> Integers:
        """Of each interval. Every earlier sample has one more node than it has intervals."""
        return np.arange(len(self.interval_sample)) + self.interval_sample

    @property
    def widths(self) -> Floats:
        """Of each interval, in Z."""
        return np.diff(self.z)[self.left_node]

    @property
    def masses(self) -> Floats:
        """The probability that Z lies in each interval."""
        return np.asarray(np.diff(ndtr(self.z))[self.left_node])

    def typical_slope(self) -> float:
        """The median of |g′(Z)|."""
        slopes = np.abs(np.diff(self.u)[self.left_node]) / self.widths
        return weighted_quantile(slopes, self.masses, 0.5)

    def interpolate(self, fractions: Floats) -> tuple[Floats, Floats]:
        """z and g(z) at these fractions of each interval, by quintics: (interval, fraction)."""
        z = self.z[self.left_node, None] + self.widths[:, None] * fractions
        (g,) = _interpolated(self, [QUINTIC.stencil], fractions)
        return z, g


def weighted_quantile(values: Floats, weights: Floats, probability: float) -> float:
    return float(np.quantile(values, probability, weights=weights, method="inverted_cdf"))


def conditional_cdfs(curves: Curves, edges: Floats, rule: InterpolationRule = QUINTIC) -> Floats:
    """P(g(Z) ≤ edge), as (sample, edge)."""
    return weighted_cdfs([curves], np.ones(1), edges, rule)


def weighted_cdfs(
    paths: Sequence[Curves], weights: Floats, edges: Floats, rule: InterpolationRule = QUINTIC
) -> Floats:
    """Σ weight·P(g(Z) ≤ edge) over a sample's coupled paths, as (sample, edge)."""
    cdfs, most_nodes = np.zeros((len(paths[0].counts), len(edges))), int(paths[0].counts.max())
    differences = np.empty((rule.stencil, most_nodes))
    polyline = np.empty((3, most_nodes * rule.chords + 4))
    for curves, weight in zip(paths, weights, strict=True):
        if weight:
            entry_point("add_cdfs", 1)(
                *_kernel_arrays(curves),
                weight,
                rule.stencil,
                rule.chords,
                np.ascontiguousarray(edges),
                kernels.NORMAL_TABLE,
                differences,
                polyline,
                cdfs,
            )
    return cdfs


def conditional_moments(curves: Curves) -> tuple[Floats, Floats]:
    """The mean and the variance of each sample's g(Z), by Gauss–Legendre in each interval."""
    points, gauss_weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    z, g = curves.interpolate((points + 1) / 2)
    weights, samples = (
        normal_pdf(z) * gauss_weights * curves.widths[:, None],
        curves.interval_sample,
    )

    def expected(values: Floats) -> Floats:
        totals = np.bincount(samples, (weights * values).sum(axis=1))
        return np.asarray(totals / np.bincount(samples, weights.sum(axis=1)))

    means = expected(g)
    return means, expected((g - means[samples, None]) ** 2)


def interval_errors(
    paths: Sequence[Curves], typical_slope: float, rule: InterpolationRule
) -> Floats:
    """What interpolation in each interval may add to the L¹ error of its sample's worst path.

    If g errs by some share of its rise over the interval, that share of the interval's mass is
    misplaced, which counts twice in L¹. All the `paths` have the same nodes.
    """
    nodes, middle = paths[0], np.array([0.5])
    least_rises = np.maximum(_LEAST_SLOPE * typical_slope * nodes.widths, 1e-300)
    shares = np.zeros(len(least_rises))
    for curves in paths:
        value, check = _interpolated(curves, [rule.stencil, rule.check_stencil], middle)[..., 0]
        rises = np.abs(np.diff(curves.u))[nodes.left_node]
        np.maximum(shares, np.abs(value - check) / np.maximum(rises, least_rises), out=shares)
    return np.asarray(2 * nodes.masses * np.minimum(shares, 1))


def _interpolated(curves: Curves, stencils: Sequence[int], fractions: Floats) -> Floats:
    """g, as (stencil, interval, fraction)."""
    values = np.empty((len(stencils), len(curves.z) - len(curves.counts), len(fractions)))
    differences = np.empty((max(stencils), int(curves.counts.max())))
    entry_point("interpolate", 1)(
        *_kernel_arrays(curves), np.array(stencils, np.int64), fractions, differences, values
    )
    return values


def _kernel_arrays(curves: Curves) -> tuple[Integers, Floats, Floats]:
    """Contiguous and writable, as the compiled signatures demand."""
    return (
        np.require(curves.counts, np.int64, ["C", "W"]),
        np.require(curves.z, np.float64, ["C", "W"]),
        np.require(curves.u, np.float64, ["C", "W"]),
    )
