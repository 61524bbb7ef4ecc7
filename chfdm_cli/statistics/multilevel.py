"""The limit of a sum of corrections, each known from samples, and a 95% bound on its error.

A correction is a vector, measured by the sum of its absolute values. So one rule serves for a mean,
and for the masses of a density's cells.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, stdtrit

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.statistics.gaussian import Z_95
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments

_DRAWS, _SLICE_ROWS = 400, 2048
_ROWS_TO_A_CONTROL = 5
_MOST_MISFIT = 0.6  # what extrapolation may leave of a correction, if its order is right
_SLOWEST = 1.1  # the ratio assumed of terms that do not shrink


@dataclass(frozen=True)
class Rates:
    """Corrections fall like sums of 2^(−order·level)."""

    removed: tuple[float, ...]  # by extrapolation
    following: float

    @property
    def fewest_levels(self) -> int:
        """The first, and enough to see two terms of what extrapolation leaves."""
        return 3 + len(self.removed)


@dataclass(frozen=True)
class Correction:
    count: int
    mean: Floats
    error: Floats  # the standard error, widened for few or skewed samples
    draws: Floats  # of the mean's error, as (draw, component)
    reliable: bool

    @classmethod
    def of(
        cls, sums: Floats, sizes: Integers, level: int, controls: int = 0, jump: float = 0.0
    ) -> "Correction":
        """Each row of `sums` adds up that many samples. One may yet be `jump` from the rest.

        The last `controls` columns have mean zero, and what they explain of the others is removed.
        """
        sums, fitted = _controlled(sums, sizes, controls)
        count, rows = int(sizes.sum()), len(sums)
        mean = sums.sum(axis=0) / count
        scaled = (sums - sizes[:, None] * mean) / np.sqrt(sizes)[:, None]
        # The fit flatters the residuals, and its coefficients add noise of their own.
        scale = rows / (rows - fitted) / math.sqrt(max(rows - 1, 1) * count)
        error, reliable = np.linalg.norm(scaled, axis=0) * scale, True
        if len(mean) == 1 and error[0] > 1e-14 * abs(mean[0]):
            shape = estimate_mean(moments := RunningMoments([scaled[:, 0]]))
            widest = max(shape.high - shape.mean, shape.mean - shape.low)
            widening, reliable = widest / (Z_95 * moments.standard_error), bool(shape.reliable)
        else:
            widening = stdtrit(max(rows - 1, 1), 0.975) / Z_95
        error = np.hypot(widening * error, jump / count)
        random = np.random.default_rng(level)
        if len(mean) == 1:
            draws = random.permutation(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS))[:, None] * error
        else:
            parts = np.array_split(scaled, math.ceil(rows / _SLICE_ROWS))
            draws = sum(random.standard_normal((_DRAWS, len(part))) @ part for part in parts)
            draws = draws * widening * scale
        return cls(count, mean, error, draws, reliable)

    @property
    def spread(self) -> float:
        """One sample's standard error."""
        return float(self.error.sum()) * math.sqrt(self.count)


def _controlled(sums: Floats, sizes: Integers, controls: int) -> tuple[Floats, int]:
    """The residuals of a regression, and its rank."""
    values, known = np.hsplit(sums, [sums.shape[1] - controls])
    if not controls or len(sums) < _ROWS_TO_A_CONTROL * controls:
        return values, 0
    centred = (known - np.outer(sizes, known.sum(axis=0) / sizes.sum())) / np.sqrt(sizes)[:, None]
    inverse = np.linalg.pinv(centred, 1e-6)
    slopes = inverse @ (values / np.sqrt(sizes)[:, None])
    return values - known @ slopes, round(float(np.trace(inverse @ centred)))


@dataclass(frozen=True)
class Blend:
    """A weighted sum of the levels' corrections."""

    levels: Sequence[Correction]
    weights: Floats

    @cached_property
    def value(self) -> Floats:
        return np.asarray(self.weights @ np.array([level.mean for level in self.levels]))

    @cached_property
    def error(self) -> Floats:
        return np.asarray(np.sqrt(self.weights**2 @ np.array([c.error for c in self.levels]) ** 2))

    @property
    def size(self) -> float:
        return float(np.abs(self.value).sum())

    @cached_property
    def noise(self) -> float:
        """The size of its sampling error stays under this in 95% of runs."""
        return self.bound(np.zeros(len(self.value)))

    def bound(self, bias: Floats) -> float:
        """The same, with this bias added."""
        if len(self.value) == 1:
            shift, error = abs(float(bias[0])), float(self.error[0])
            if not error > 1e-6 * shift:
                return shift + Z_95 * error
            ratio = shift / error
            beyond = brentq(lambda z: ndtr(z) - ndtr(-z - 2 * ratio) - 0.95, 1, 3)
            return shift + error * float(beyond)
        draws = np.tensordot(self.weights, [level.draws for level in self.levels], 1)
        return float(np.quantile(np.abs([draws + bias, draws - bias]).sum(axis=-1), 0.95))

    @property
    def least(self) -> float:
        return max(self.size - self.noise, 0.0)

    def times(self, factor: float) -> "Blend":
        return Blend(self.levels, factor * self.weights)


@dataclass(frozen=True)
class Limit:
    estimate: Blend
    remainder: Blend  # what further levels would add
    certain_bias: float  # the part of that which sampling error cannot explain
    ratio: float  # by which a further level shrinks it
    orders: tuple[float, ...]  # those extrapolated on

    @cached_property
    def error(self) -> float:
        return self.estimate.bound(self.remainder.value)


def extrapolate(levels: Sequence[Correction], rates: Rates) -> Limit:
    """Richardson's extrapolation, or the plain sum if the corrections contradict its orders."""
    plain = sums = np.tri(len(levels))  # row l: the weights of the estimate that ends at level l
    for order in rates.removed:
        sums = (2**order * sums[1:] - sums[:-1]) / (2**order - 1)
    earlier, last = _last_terms(levels, plain)
    left = _last_terms(levels, sums)[1]
    leading = 2 ** rates.removed[0]
    # Each extrapolation after the first magnifies what is left, even if all is well.
    allowed = _MOST_MISFIT * len(rates.removed) * max(last.size, earlier.size / leading)
    if left.least > allowed:
        return _summed(levels, plain, leading, ())
    return _summed(levels, sums, 2**rates.following, rates.removed)


def _last_terms(levels: Sequence[Correction], sums: Floats) -> tuple[Blend, Blend]:
    return Blend(levels, sums[-2] - sums[-3]), Blend(levels, sums[-1] - sums[-2])


def _summed(
    levels: Sequence[Correction], sums: Floats, ratio: float, orders: tuple[float, ...]
) -> Limit:
    """The remainder is a geometric series, at `ratio` unless the last two terms deny it."""
    earlier, last = _last_terms(levels, sums)
    if last.least > 0:
        ratio = float(np.clip((earlier.size + earlier.noise) / last.least, _SLOWEST, ratio))
    # One term may be small by chance, where two errors cancel.
    candidates = [last.times(1 / (ratio - 1)), earlier.times(1 / (ratio * (ratio - 1)))]
    remainder = max(candidates, key=lambda blend: blend.size)
    certain = max(blend.least for blend in candidates)
    return Limit(Blend(levels, sums[-1]), remainder, certain, ratio, orders)


def cheapest_counts(spreads: Floats, costs: Floats, error: float) -> Floats:
    """The counts that give this standard error at the least cost (Giles's allocation)."""
    return np.asarray(spreads / np.sqrt(costs) * (spreads @ np.sqrt(costs)) / error**2)
