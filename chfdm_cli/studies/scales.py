"""For the paper's equation: a problem's own sizes, lengths and times, estimated without solving it.

u is taken as u₀ plus a Gaussian, whose spread is that of the linear equation with the mean f′ and
the mean σ² that this same law gives. That is right to a small factor, which is enough to choose
grids, and to say what a correct solver may show on them.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import exprel, ndtri

from chfdm_cli.arrays import Floats
from chfdm_cli.exact.linear import LinearCase
from chfdm_cli.expressions.derivative import derivative
from chfdm_cli.expressions.parser import parse_expression
from chfdm_cli.problem.drift import drift_slope
from chfdm_cli.problem.problem import Problem

_POINTS = (np.arange(23) + 0.5) * math.pi / 23
_NORMALS = ndtri((np.arange(41) + 0.5) / 41)
_SQUARES = np.arange(1.0, 2049) ** 2  # of the modes' wavenumbers
_TRIED_SPREADS = 2.0 ** np.arange(-24, 40, 0.25)  # times the spread without any drift
_RELAXATIONS = 4  # f has had its full effect after this many times 1/f′²
_FAINT = 0.25


@dataclass(frozen=True)
class Scales:
    """Those of the values that u takes up to some time. Means are over these values."""

    initial: float  # the largest |u₀|
    wavenumber: float  # of u₀
    spread: float  # the standard deviation of u
    slope: float  # the mean of f′
    slope_spread: float  # its standard deviation
    fall: float  # the mean of its negative part
    sigma: float  # the root mean square of σ
    sigma_slope: float  # the root mean square of σ′
    sigma_variation: float  # the standard deviation of σ, over its root mean square
    amplification: float  # how far an unstable f or a steep σ can magnify a small difference

    @property
    def stiffness(self) -> float:
        """The root mean square of f′. Its −1/2 power is a length, and its −2 power a time."""
        return math.hypot(self.slope, self.slope_spread)

    @property
    def faint(self) -> bool:
        """Whether u₀ dwarfs the noise."""
        return self.spread < _FAINT * self.initial


@lru_cache(maxsize=256)
@np.errstate(all="ignore")
def scales(problem: Problem, time: float) -> Scales:
    start = _finite(problem.u0(_POINTS))
    spread = _spread(problem, start, time)
    u = start[:, None] + spread * _NORMALS
    slopes, sigmas = _finite(drift_slope(problem, u)), _finite(problem.sigma(u))
    # A path may pass through an unstable state on its way from u₀, or back towards zero.
    fall = max(
        float(np.maximum(-_finite(drift_slope(problem, values)), 0).mean())
        for values in (u, start, spread * _NORMALS)
    )
    sigma_slope = _rms(derivative(problem.sigma.tree)(u))
    # The noise's share is the rate r at which σ′² ∫ exp(−rs) ∫ G(s, x, y)² dy ds = 1, halved.
    rate = np.max(_SQUARES * (fall - _SQUARES)) + (0.3 * sigma_slope**2) ** (4 / 3) / 2
    curvature = derivative(derivative(problem.u0.tree))(_POINTS)
    return Scales(
        initial=float(np.abs(start).max()),
        wavenumber=math.sqrt(_rms(curvature) / (_rms(start) or 1)),
        spread=spread,
        slope=float(slopes.mean()),
        slope_spread=float(slopes.std()),
        fall=fall,
        sigma=_rms(sigmas),
        sigma_slope=sigma_slope,
        sigma_variation=float(sigmas.std()) / (_rms(sigmas) or 1),
        amplification=math.exp(np.clip(rate * time, 0, 100)),
    )


def own_time(problem: Problem, end: float) -> float:
    """The time in which f takes its full effect: `end`, or `end` halved some times."""
    time = end
    while (
        time > 1e-12 * end and math.sqrt(time / _RELAXATIONS) * scales(problem, time).stiffness > 1
    ):
        time /= 2
    return time


@np.errstate(all="ignore")
def sigma_range(problem: Problem) -> tuple[float, float]:
    """The least and the largest |σ|, as far as probing at every order of magnitude shows."""
    sizes = np.abs(problem.sigma(np.outer([-1, 0, 1], np.geomspace(1e-30, 1e30, 30001))))
    return float(np.fmin.reduce(sizes, axis=None)), float(np.fmax.reduce(sizes, axis=None))


def without_noise(problem: Problem) -> Problem:
    return replace(problem, sigma=parse_expression("0", "u"))


def linear_model(problem: Problem, slope: float, sigma: float | None = None) -> LinearCase:
    """The problem with f = slope·u and a constant σ. Without one, its noise's part for σ = 1."""
    return LinearCase(replace(problem, u0=parse_expression("0", "x")), slope, 1.0)


def _spread(problem: Problem, start: Floats, time: float) -> float:
    """The least spread that the linear equation which it leads to does not exceed."""
    tried = _rms(problem.sigma(start)) * min(time, 1) ** 0.375 * _TRIED_SPREADS
    u = start[:, None] + tried[:, None, None] * _NORMALS
    slopes = _finite(drift_slope(problem, u)).mean(axis=(1, 2))
    rates = _SQUARES * (_SQUARES + slopes[:, None])
    variances = time / math.pi * exprel(-2 * rates * time).sum(axis=1)
    enough = (_finite(problem.sigma(u)) ** 2).mean(axis=(1, 2)) * variances <= tried**2
    return float(tried[enough.argmax() if enough.any() else -1])


def _finite(values: Floats) -> Floats:
    return np.asarray(np.clip(np.nan_to_num(values), -1e100, 1e100))


def _rms(values: Floats) -> float:
    return math.sqrt(np.mean(_finite(values) ** 2))
