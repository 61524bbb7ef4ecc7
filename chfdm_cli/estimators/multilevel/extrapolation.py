"""Richardson extrapolation of multilevel Monte Carlo's sum, and a 95% bound on its error.

The plain estimate that ends at level l is the sum Sₗ of the corrections 0 … l. If its bias has a
term c·2^(−pl), then (2ᵖSₗ − Sₗ₋₁)/(2ᵖ − 1) is free of it. This is applied for each order p that is
removed, so every estimate is a weighted sum of the corrections.

After that the *terms* Sₗ − Sₗ₋₁ still shrink by some ratio r a level. So all levels beyond the
last, L, would add the geometric series

    remainder = (S_L − S_{L−1})/(r − 1),

which is taken as the bias of S_L. It is itself noisy, and errs high while it is. The part of it
that sampling error cannot explain is the *certain bias*. That decides whether a level is added, and
twice it is the least error that is ever stated.

The safeguards are our own and their constants empirical. `make calibrate` measures how often the
bound holds.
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

_MOST_LEFT_OVER = 0.6  # the share of a correction that removing one right order may leave
_SAFETY_FACTOR = 2  # a remainder that is merely right would be too small half the time
_SLOWEST_RATIO = 1.1  # assumed of terms that do not shrink
_CLEAR_OF_NOISE = 3  # what passes this many times its sampling bound…
_CAUTIOUS_RATIO = 2.0  # …is summed at this ratio at most, which is order 1


@dataclass(frozen=True)
class Rates:
    """The orders p of the terms 2^(−p·level) that the bias is expected to have."""

    removed: tuple[float, ...]  # by extrapolation, lowest first
    following: float  # the lowest that is left

    @property
    def fewest_levels(self) -> int:
        """Three estimates give two terms, and each extrapolation uses up one more level."""
        return 3 + len(self.removed)


@dataclass(frozen=True)
class WeightedSum:
    """Σ weightₗ·correctionₗ, for independent corrections. Its components are theirs."""

    levels: Sequence[Correction]
    weights: Floats

    @cached_property
    def value(self) -> Floats:
        return np.asarray(self.weights @ np.array([level.mean for level in self.levels]))

    @cached_property
    def standard_error(self) -> Floats:
        variances = np.array([level.error for level in self.levels]) ** 2
        return np.asarray(np.sqrt(self.weights**2 @ variances))

    @property
    def norm(self) -> float:
        """The sum of the components' absolute values: for a density, the L¹ norm."""
        return float(np.abs(self.value).sum())

    @cached_property
    def sampling_bound(self) -> float:
        """The norm of its sampling error stays under this in 95% of runs."""
        return self.error_bound(np.zeros(len(self.value)))

    @property
    def certain_norm(self) -> float:
        """What sampling error cannot explain."""
        return max(self.norm - self.sampling_bound, 0.0)

    def error_bound(self, bias: Floats) -> float:
        """The norm of its sampling error ± this bias stays under this in 95% of runs."""
        if len(self.value) == 1:
            return _normal_bound(abs(float(bias[0])), float(self.standard_error[0]))
        draws = np.tensordot(self.weights, [level.draws for level in self.levels], 1)
        return float(np.quantile(np.abs([draws + bias, draws - bias]).sum(axis=-1), 0.95))

    def times(self, factor: float) -> "WeightedSum":
        return WeightedSum(self.levels, factor * self.weights)


def _normal_bound(bias: float, error: float) -> float:
    """The 95% quantile of |bias + error·Z|, for a standard normal Z."""
    if not error > 1e-6 * bias:
        return bias + Z_95 * error
    # P(|bias + error·Z| ≤ bias + error·z) = Φ(z) − Φ(−z − 2·bias/error), so z is 1.64 to 1.96.
    z = brentq(lambda z: ndtr(z) - ndtr(-z - 2 * bias / error) - 0.95, 1, 3)
    return bias + error * float(z)


@dataclass(frozen=True)
class Limit:
    estimate: WeightedSum  # S_L
    remainder: WeightedSum
    certain_bias: float
    ratio: float  # r
    orders: tuple[float, ...]  # those that were removed

    @cached_property
    def error(self) -> float:
        """A 95% bound on sampling error and bias together."""
        return max(self.estimate.error_bound(self.remainder.value), self.bias)

    @property
    def bias(self) -> float:
        return max(self.remainder.norm, _SAFETY_FACTOR * self.certain_bias)


def extrapolation_weights(levels: int, orders: Sequence[float]) -> Floats:
    """The weights (estimate, correction) of each Sₗ that is left once these orders are removed."""
    estimates = np.tri(levels)
    for order in orders:
        estimates = (2**order * estimates[1:] - estimates[:-1]) / (2**order - 1)
    return estimates


def extrapolate(levels: Sequence[Correction], rates: Rates) -> Limit:
    """The extrapolated sum, or the plain one if the corrections contradict the expected orders."""
    plain = extrapolation_weights(len(levels), ())
    extrapolated = extrapolation_weights(len(levels), rates.removed)
    leading_ratio = 2 ** rates.removed[0]
    previous, last = _last_terms(levels, plain)
    plain_term = max(last.norm, previous.norm / leading_ratio)  # one may be small by chance
    _, left_over = _last_terms(levels, extrapolated)
    # Each extrapolation after the first magnifies what is left, even if all is well.
    if left_over.certain_norm > _MOST_LEFT_OVER * len(rates.removed) * plain_term:
        return _limit(levels, plain, leading_ratio, ())
    return _limit(levels, extrapolated, 2**rates.following, rates.removed)


def _last_terms(levels: Sequence[Correction], estimates: Floats) -> tuple[WeightedSum, WeightedSum]:
    """S_{L−1} − S_{L−2}, and S_L − S_{L−1}."""
    previous, last = np.diff(estimates[-3:], axis=0)
    return WeightedSum(levels, previous), WeightedSum(levels, last)


def _limit(
    levels: Sequence[Correction], estimates: Floats, ratio: float, orders: tuple[float, ...]
) -> Limit:
    """The remainder is summed at the expected `ratio`, unless the last terms rule that out."""
    previous, last = _last_terms(levels, estimates)
    if last.certain_norm > 0:
        fastest_plausible = (previous.norm + previous.sampling_bound) / last.certain_norm
        ratio = float(np.clip(fastest_plausible, _SLOWEST_RATIO, ratio))

    def remainders(r: float) -> list[WeightedSum]:
        """From each of the two terms, since one may be small by chance, where errors cancel."""
        return [last.times(1 / (r - 1)), previous.times(1 / (r * (r - 1)))]

    remainder = max(remainders(ratio), key=lambda one: one.norm)
    certain_bias = max(one.certain_norm for one in remainders(ratio))
    # Terms far above their noise leave no sampling error to cover a misjudged ratio. Errors in
    # space and in time may have opposite signs, and then seem to fall faster than they will.
    for cautious in remainders(min(ratio, _CAUTIOUS_RATIO)):
        certain_bias = max(certain_bias, cautious.norm - _CLEAR_OF_NOISE * cautious.sampling_bound)
    return Limit(WeightedSum(levels, estimates[-1]), remainder, certain_bias, ratio, orders)
