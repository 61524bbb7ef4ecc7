"""The limit of a sum of corrections, each known from samples, and a 95% bound on its error.

Let Sₗ be the estimate that ends at level l. Once the leading orders are removed, the terms
Sₗ − Sₗ₋₁ shrink by some ratio r a level. So all further levels would add the geometric series

    remainder = (S_L − S_{L−1})/(r − 1),

which is taken as the bias of S_L. It is itself noisy, and errs high while it is. The part of it
that sampling error cannot explain is the certain bias. That decides whether a level is added, and
twice it is the least error that is ever stated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.multilevel.correction import Correction
from chfdm_cli.statistics.gaussian import Z_95

_MOST_MISFIT = 0.6  # what extrapolation may leave of a correction, if its order is right
_SAFETY = 2
_CLEAR, _CAUTIOUS = 3, 2.0  # terms this many times their noise are summed at this ratio at most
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
class WeightedSum:
    """Of the levels' corrections, which are independent."""

    levels: Sequence[Correction]
    weights: Floats

    @cached_property
    def value(self) -> Floats:
        return np.asarray(self.weights @ np.array([level.mean for level in self.levels]))

    @cached_property
    def error(self) -> Floats:
        """The standard error of each component."""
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
            # P(|shift + error·Z| ≤ shift + error·z) = Φ(z) − Φ(−z − 2·shift/error)
            z = brentq(lambda z: ndtr(z) - ndtr(-z - 2 * shift / error) - 0.95, 1, 3)
            return shift + error * float(z)
        draws = np.tensordot(self.weights, [level.draws for level in self.levels], 1)
        return float(np.quantile(np.abs([draws + bias, draws - bias]).sum(axis=-1), 0.95))

    @property
    def least_size(self) -> float:
        """What sampling error cannot explain."""
        return max(self.size - self.noise, 0.0)

    def times(self, factor: float) -> "WeightedSum":
        return WeightedSum(self.levels, factor * self.weights)


@dataclass(frozen=True)
class Limit:
    estimate: WeightedSum
    remainder: WeightedSum
    certain_bias: float  # what remains, beyond anything that sampling error can explain
    ratio: float  # by which a further level shrinks it
    orders: tuple[float, ...]  # those extrapolated on

    @cached_property
    def error(self) -> float:
        return max(self.estimate.bound(self.remainder.value), self.bias)

    @property
    def bias(self) -> float:
        """With a safety factor, since a remainder that is merely right would fail half the time."""
        return max(self.remainder.size, _SAFETY * self.certain_bias)


def extrapolation_weights(levels: int, orders: Sequence[float]) -> Floats:
    """A row for each estimate Sₗ that these orders allow, with its weight of each correction."""
    sums = np.tri(levels)
    for order in orders:
        sums = (2**order * sums[1:] - sums[:-1]) / (2**order - 1)
    return sums


def extrapolate(levels: Sequence[Correction], rates: Rates) -> Limit:
    """Richardson's extrapolation, or the plain sum if the corrections contradict its orders."""
    plain = extrapolation_weights(len(levels), ())
    extrapolated = extrapolation_weights(len(levels), rates.removed)
    earlier, last = _last_terms(levels, plain)
    left = _last_terms(levels, extrapolated)[1]
    leading_ratio = 2 ** rates.removed[0]
    # Each extrapolation after the first magnifies what is left, even if all is well.
    allowed = _MOST_MISFIT * len(rates.removed) * max(last.size, earlier.size / leading_ratio)
    if left.least_size > allowed:
        return _limit(levels, plain, leading_ratio, ())
    return _limit(levels, extrapolated, 2**rates.following, rates.removed)


def _last_terms(levels: Sequence[Correction], sums: Floats) -> tuple[WeightedSum, WeightedSum]:
    return WeightedSum(levels, sums[-2] - sums[-3]), WeightedSum(levels, sums[-1] - sums[-2])


def _limit(
    levels: Sequence[Correction], sums: Floats, ratio: float, orders: tuple[float, ...]
) -> Limit:
    """The remainder is summed at `ratio`, unless the last two terms show a slower fall."""
    earlier, last = _last_terms(levels, sums)
    if last.least_size > 0:
        ratio = float(np.clip((earlier.size + earlier.noise) / last.least_size, _SLOWEST, ratio))

    def remainders(ratio: float) -> list[WeightedSum]:
        """From each of the two terms, since one may be small by chance, where errors cancel."""
        return [last.times(1 / (ratio - 1)), earlier.times(1 / (ratio * (ratio - 1)))]

    remainder = max(remainders(ratio), key=lambda one: one.size)
    certain = max(one.least_size for one in remainders(ratio))
    # Terms far above their noise leave no sampling error to cover a misjudged rate. Errors in
    # space and in time may have opposite signs, and then seem to fall faster than they will.
    clear = max(one.size - _CLEAR * one.noise for one in remainders(min(ratio, _CAUTIOUS)))
    return Limit(WeightedSum(levels, sums[-1]), remainder, max(certain, clear), ratio, orders)
