"""Each sample's curve g(Z), known at nodes of its own and interpolated between them, and its law.

The law of g(Z) for a standard normal Z is exact for any g, monotone or not.
"""

import hashlib
import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.estimators.conditional import kernels
from chfdm_cli.simd.compile_cache import compiled
from chfdm_cli.statistics.gaussian import normal_pdf

_ENTRY_POINT = """\
# {digest}
from numba import njit
from {module} import {name}

@njit("({signature})", cache=CACHE, nogil=True)
def entry({arguments}):
    {name}({arguments})
"""
_CURVES, _1D, _2D = "int64[::1], float64[::1], float64[::1]", "float64[::1]", "float64[:, ::1]"
_SIGNATURES = {
    "midpoint_gaps": f"{_CURVES}, int64, int64, {_2D}, {_1D}",
    "add_cdfs": f"{_CURVES}, float64, int64, int64, {_1D}, {_2D}, {_2D}, {_2D}, {_2D}",
}


@dataclass(frozen=True)
class Rule:
    """How g is interpolated. In each interval it is the polynomial through `stencil` nearby nodes.

    Its distance from the one through `check_stencil` errs on the high side of its error.
    """

    stencil: int = 6
    check_stencil: int = 4
    chords: int = 16  # to an interval; g is taken as a parabola along each

    @property
    def rougher(self) -> "Rule":
        return replace(self, stencil=self.check_stencil, chords=self.chords * 3 // 4)


QUINTIC = Rule()


@dataclass(frozen=True)
class Curves:
    """Sample after sample, `counts` nodes each: increasing `z`, and the values `u` there."""

    counts: Integers
    z: Floats
    u: Floats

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
        """The same, with a further node for each of these samples."""
        samples = np.append(np.repeat(np.arange(len(self.counts)), self.counts), samples)
        z, u = np.append(self.z, z), np.append(self.u, u)
        order = np.lexsort((z, samples))
        return Curves(np.bincount(samples), z[order], u[order])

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
        return np.diff(self.z)[self.left]

    @property
    def rises(self) -> Floats:
        return np.diff(self.u)[self.left]

    @property
    def masses(self) -> Floats:
        """The probability that Z lies in each interval."""
        return np.asarray(np.diff(ndtr(self.z))[self.left])

    def interpolate(self, fractions: Floats) -> tuple[Floats, Floats]:
        """z and g(z) at `fractions` of each interval, by a quintic through nearby nodes."""
        stencil, ends = QUINTIC.stencil, np.cumsum(self.counts)[self.owner]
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


def weighted_quantile(values: Floats, weights: Floats, probability: float) -> float:
    return float(np.quantile(values, probability, weights=weights, method="inverted_cdf"))


def weighted_cdfs(
    paths: Sequence[Curves], weights: Floats, edges: Floats, rule: Rule = QUINTIC
) -> Floats:
    """Σ weight·P(g(Z) ≤ edge) over a sample's paths, for each (sample, edge)."""
    cdfs, most = np.zeros((len(paths[0].counts), len(edges))), int(paths[0].counts.max())
    differences, line = np.empty((rule.stencil, most)), np.empty((3, most * rule.chords + 4))
    for curves, weight in zip(paths, weights, strict=True):
        if weight:
            _compiled("add_cdfs")(
                *_arrays(curves),
                weight,
                rule.stencil,
                rule.chords,
                np.ascontiguousarray(edges),
                kernels.NORMAL_TABLE,
                differences,
                line,
                cdfs,
            )
    return cdfs


def conditional_cdfs(curves: Curves, edges: Floats, rule: Rule = QUINTIC) -> Floats:
    """P(g(Z) ≤ edge) for each (sample, edge)."""
    return weighted_cdfs([curves], np.ones(1), edges, rule)


def conditional_moments(curves: Curves) -> Floats:
    """The mean and the variance of g(Z): (sample, 2)."""
    points, weights = np.polynomial.legendre.leggauss(5)
    z, g = curves.interpolate((points + 1) / 2)
    weights = normal_pdf(z) * weights * curves.widths[:, None]

    def expected(values: Floats) -> Floats:
        total = np.bincount(curves.owner, (weights * values).sum(axis=1))
        return np.asarray(total / np.bincount(curves.owner, weights.sum(axis=1)))

    mean = expected(g)
    return np.stack([mean, expected((g - mean[curves.owner, None]) ** 2)], axis=1)


def interval_errors(paths: Sequence[Curves], typical_slope: float, rule: Rule) -> Floats:
    """What interpolation in each interval may add to the error in L¹ of its sample's worst path.

    If g errs by a share of its rise over the interval, that share of the interval's mass moves.
    """
    shared = paths[0]
    gaps, shares = np.empty(len(shared.owner)), np.zeros(len(shared.owner))
    work = np.empty((rule.stencil, int(shared.counts.max())))
    # Where g is flat its own law has a spike, but the average over samples does not.
    least_rises = np.maximum(0.1 * typical_slope * shared.widths, 1e-300)
    for curves in paths:
        _compiled("midpoint_gaps")(*_arrays(curves), rule.stencil, rule.check_stencil, work, gaps)
        rises = np.abs(np.diff(curves.u))[shared.left]
        np.maximum(shares, gaps / np.maximum(rises, least_rises), out=shares)
    return np.asarray(2 * shared.masses * np.minimum(shares, 1))


def _arrays(curves: Curves) -> tuple[Integers, Floats, Floats]:
    return (
        np.require(curves.counts, np.int64, ["C", "W"]),
        np.require(curves.z, np.float64, ["C", "W"]),
        np.require(curves.u, np.float64, ["C", "W"]),
    )


@cache
def _compiled(name: str) -> Any:
    """The digest makes an edit of the kernels compile anew."""
    source = _ENTRY_POINT.format(
        digest=hashlib.sha256(inspect.getsource(kernels).encode()).hexdigest(),
        module=kernels.__name__,
        name=name,
        signature=_SIGNATURES[name],
        arguments=", ".join(inspect.signature(getattr(kernels, name).py_func).parameters),
    )
    return compiled(source)
