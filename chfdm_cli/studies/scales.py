"""For the paper's equation: a problem's sizes, lengths and times, estimated without solving it.

This is statistical linearisation. u is taken as u₀ plus a Gaussian. Its standard deviation is that
of the linear equation which has the mean f′ and the mean σ² of this same law. That is right to a
small factor, which is enough to choose grids, and to say what a correct solver may show on them.
The numerical factors below are rules of thumb, which `calibration/verdicts.py` tries.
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

# Means over x and over the Gaussian are midpoint rules on these points.
_POINTS = (np.arange(23) + 0.5) * math.pi / 23
_NORMALS = ndtri((np.arange(41) + 0.5) / 41)
_EIGENVALUES = np.arange(1.0, 2049) ** 2  # λ = j², of −Δ
_TRIED_STDS = 2.0 ** np.arange(-24, 40, 0.25)  # times the standard deviation without f
_RELAXATIONS = 4  # f has had its full effect after this many times 1/f′²
_FAINT = 0.25  # the most that a faint noise moves u, as a share of u₀


@dataclass(frozen=True)
class Scales:
    """Those of the values that u takes up to some time. Means are over these values."""

    initial: float  # the largest |u₀|
    wavenumber: float  # of u₀: √(‖u₀″‖/‖u₀‖)
    std: float  # of u
    slope: float  # the mean of f′
    slope_std: float
    fall: float  # the mean of max(−f′, 0), which makes the long modes unstable
    sigma_slope: float  # the root mean square of σ′
    sigma_variation: float  # the standard deviation of σ, over its root mean square
    amplification: float  # how far an unstable f or a steep σ can magnify a small difference

    @property
    def stiffness(self) -> float:
        """The root mean square of f′. Its −1/2 power is a length, and its −2 power a time."""
        return math.hypot(self.slope, self.slope_std)

    @property
    def noise_is_faint(self) -> bool:
        """Whether u₀ dwarfs the noise."""
        return self.std < _FAINT * self.initial


@lru_cache(maxsize=256)
@np.errstate(all="ignore")
def scales(problem: Problem, time: float) -> Scales:
    u0 = _finite(problem.u0(_POINTS))
    std = _standard_deviation(problem, u0, time)
    u = u0[:, None] + std * _NORMALS
    slopes, sigmas = _finite(drift_slope(problem, u)), _finite(problem.sigma(u))
    # A path may pass through an unstable state on its way from u₀, or back towards zero.
    fall = max(_mean_fall(problem, values) for values in (u, u0, std * _NORMALS))
    sigma_slope = _rms(derivative(problem.sigma.tree)(u))
    # f makes a difference in the mode λ grow at the rate λ(fall − λ). σ makes its mean square grow
    # at the rate r at which σ′² ∫ exp(−rs) ∫ G(s, x, y)² dy ds = 1, for the Green function G.
    rate_from_f = np.max(_EIGENVALUES * (fall - _EIGENVALUES))
    rate_from_sigma = (0.3 * sigma_slope**2) ** (4 / 3) / 2
    curvature = derivative(derivative(problem.u0.tree))(_POINTS)
    return Scales(
        initial=float(np.abs(u0).max()),
        wavenumber=math.sqrt(_rms(curvature) / (_rms(u0) or 1)),
        std=std,
        slope=float(slopes.mean()),
        slope_std=float(slopes.std()),
        fall=fall,
        sigma_slope=sigma_slope,
        sigma_variation=float(sigmas.std()) / (_rms(sigmas) or 1),
        amplification=math.exp(np.clip((rate_from_f + rate_from_sigma) * time, 0, 100)),
    )


def relaxation_time(problem: Problem, end: float) -> float:
    """The time in which f takes its full effect: `end`, halved until it is under 4/f′²."""
    time = end
    while time > 1e-12 * end:
        if math.sqrt(time / _RELAXATIONS) * scales(problem, time).stiffness <= 1:
            break
        time /= 2
    return time


@np.errstate(all="ignore")
def sigma_range(problem: Problem) -> tuple[float, float]:
    """The least and the largest |σ|, as far as probing at every order of magnitude shows."""
    sizes = np.abs(problem.sigma(np.outer([-1, 0, 1], np.geomspace(1e-30, 1e30, 30001))))
    return float(np.fmin.reduce(sizes, axis=None)), float(np.fmax.reduce(sizes, axis=None))


def without_noise(problem: Problem) -> Problem:
    return replace(problem, sigma=parse_expression("0", "u"))


def linear_model(problem: Problem, slope: float) -> LinearCase:
    """The noise's part of the solution for f = slope·u: that with u₀ = 0 and σ = 1."""
    return LinearCase(replace(problem, u0=parse_expression("0", "x")), slope, 1.0)


def _standard_deviation(problem: Problem, u0: Floats, time: float) -> float:
    """The least s for which the equation, linearised over u₀ + s·N(0, 1), gives no more than s.

    In that equation a mode decays at the rate r = λ(λ + f′), and has the variance
    σ²(1 − exp(−2rt))/2r. Without f, the standard deviation of u grows like t^(3/8) at first.
    """
    tried = _rms(problem.sigma(u0)) * min(time, 1) ** 0.375 * _TRIED_STDS
    u = u0[:, None] + tried[:, None, None] * _NORMALS  # (tried, x, normal)
    slopes = _finite(drift_slope(problem, u)).mean(axis=(1, 2))
    sigma_squares = (_finite(problem.sigma(u)) ** 2).mean(axis=(1, 2))
    rates = _EIGENVALUES * (_EIGENVALUES + slopes[:, None])
    variances = time / math.pi * exprel(-2 * rates * time).sum(axis=1)  # the mean over x
    enough = sigma_squares * variances <= tried**2
    return float(tried[enough.argmax() if enough.any() else -1])


def _mean_fall(problem: Problem, u: Floats) -> float:
    return float(np.maximum(-_finite(drift_slope(problem, u)), 0).mean())


def _finite(values: Floats) -> Floats:
    """Clipped so that squares do not overflow."""
    return np.asarray(np.clip(np.nan_to_num(values), -1e100, 1e100))


def _rms(values: Floats) -> float:
    return math.sqrt(np.mean(_finite(values) ** 2))
