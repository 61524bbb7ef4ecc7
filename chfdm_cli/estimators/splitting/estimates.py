"""From independent replicas to the chance of an exit, its curve in time, and the rate.

**Intervals.** A replica's estimate is a product of many random factors, so it is roughly lognormal.
A run that happens to miss the large values understates the mean and its standard error alike, but
their ratio ρ much less. So the interval holds each p with |mean − p| ≤ zρp, for Student's z:

    mean/(1 + zρ)  ≤  p  ≤  mean/(1 − zρ).

That moves Student's interval up by z²ρ standard errors. Edgeworth's correction for a lognormal law
of moderate spread is (z² + ½)ρ, nearly the same, and this one needs no estimate of a skewness.

**The rate.** Exits begin only after a *lag*, the time that a path needs to climb from its start.
After that the survival S = 1 − F decays exponentially, and the rate is (F(T) − F(a)) / ∫ₐᵀ S dt,
which for a rare exit is the slope of F. The time a is that by which half of the exits have come.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.estimators.splitting.replicas import Replicas
from chfdm_cli.statistics.survival import Estimate, binomial_interval

# `make calibrate` measures the outcome of these choices.
_FEWEST_EFFECTIVE, _EFFECTIVE_PER_ROOT = 14, 2.5  # replicas; the second is times √count
_QUANTILE = 0.98  # of Student's law. With 0.975 the skewed replicas are covered in only 93% or 94%.
_MOST_STRETCH = 10  # an upper end is at most so many times the estimate, even if zρ nears 1
_LAGS_BEFORE_SLOPE = 1.8  # the slope is taken no sooner, since the flux still grows at the lag
_BEND_ERRORS = 3  # two slopes that differ by more standard errors show a curve that is not straight


class Rate(NamedTuple):
    estimate: Estimate
    first_step: int  # the slope is taken from here to the end
    is_reliable: bool


class Curve(NamedTuple):
    value: Floats
    low: Floats
    high: Floats


def effective_count(values: Floats) -> float:
    """How many of the replicas, in effect, decide the mean of their `values`: (Σv)²/Σv²."""
    if not values.any():
        return 0.0
    scaled = values / values.max()  # the square of a small chance may underflow
    return float(scaled.sum() ** 2 / (scaled**2).sum())


def is_reliable(values: Floats) -> bool:
    """Whether enough replicas decide the mean for its interval to hold.

    A large run must show more of them. If it does not, the law is so skewed that much of its mean
    may lie in values which no replica has met.
    """
    fewest = max(_FEWEST_EFFECTIVE, _EFFECTIVE_PER_ROOT * math.sqrt(len(values)))
    return effective_count(values) >= fewest


def with_interval(value: float, relative_deviations: Floats) -> Estimate:
    """From each replica's part in the relative error of the value. One replica has no interval."""
    count = len(relative_deviations)
    if count < 2:
        return Estimate(value, math.nan, math.nan)
    margin = float(stdtrit(count - 1, _QUANTILE) * relative_deviations.std(ddof=1)) / math.sqrt(
        count
    )
    return Estimate(value, value / (1 + margin), value / max(1 - margin, 1 / _MOST_STRETCH))


@dataclass(frozen=True)
class ReplicaLaw:
    """What the replicas say of the exits from `first_step` to `last_step`."""

    replicas: Replicas
    first_step: int
    last_step: int
    tau: float

    @property
    def is_direct(self) -> bool:
        """Whether the exit is so common that nothing was split. The paths are then independent."""
        return not self.replicas.iterations.any()

    def chances(self, step: int) -> Floats:
        """Each replica's estimate of the chance of an exit by this step."""
        return np.asarray((self.replicas.weights * (self.replicas.exit_steps <= step)).mean(axis=1))

    def chance(self, step: int) -> Estimate:
        chances = self.chances(step)
        mean = float(chances.mean())
        if self.is_direct or not mean:  # with no exit, the independent first paths had none either
            exited = self.replicas.exit_steps <= step
            return Estimate(mean, *map(float, binomial_interval(exited.sum(), exited.size)))
        value, low, high = with_interval(mean, chances / mean)
        return Estimate(value, low, float(np.minimum(high, 1)))

    def curve(self, steps: Integers) -> Curve:
        """The chance by each of some increasing steps, with a band that holds at each alone.

        Few replicas have an exit early on, and they say little of how large the chance may be.
        But it is at most the chance by a later step, so the band takes its top from there.
        """
        value, low, high = np.array([self.chance(int(step)) for step in steps]).T
        if value[-1] and not self.is_direct:
            for index in reversed(range(len(steps) - 1)):
                if not is_reliable(self.chances(int(steps[index]))):
                    high[index] = high[index + 1]
        return Curve(value, low, high)

    def step_reaching(self, chance: float) -> int | None:
        """The first step at which the estimated curve is at least this high."""
        steps, cumulative = self._steps_and_curve
        index = int(cumulative.searchsorted(chance))
        return int(steps[index]) if index < len(steps) else None

    def rate(self) -> Rate | None:
        """None unless the curve is seen to decay at one rate, well after the lag."""
        total = float(self.chances(self.last_step).mean())
        half, three_quarters = (self.step_reaching(share * total) for share in (0.5, 0.75))
        if not total or half is None or three_quarters is None:
            return None
        earlier, later = self._slope(half, three_quarters), self._slope(three_quarters)
        whole = self._slope(half)
        if earlier is None or later is None or whole is None:
            return None
        if len(self.replicas.weights) > 1:
            # The difference of the slopes' logarithms, against its standard error.
            deviations = earlier[1] - later[1]
            error = deviations.std(ddof=1) / math.sqrt(len(deviations))
            if abs(math.log(earlier[0] / later[0])) > _BEND_ERRORS * error:
                return None
        rate, deviations = whole
        elapsed = half - self.first_step
        # The lag ends where the line of this slope meets F = 0.
        lag = elapsed + math.log1p(-self.chances(half).mean()) / (rate * self.tau)
        if elapsed < _LAGS_BEFORE_SLOPE * lag:
            return None
        late = self.chances(self.last_step) - self.chances(half)
        return Rate(with_interval(rate, deviations), half, is_reliable(late))

    def _slope(self, start: int, stop: int | None = None) -> tuple[float, Floats] | None:
        """The rate between two steps, and each replica's part in its relative error."""
        stop = self.last_step if stop is None else stop
        exits = self.chances(stop) - self.chances(start)
        # A path that exits within a step is counted as inside for half of it.
        steps_outside = np.clip(stop + 0.5 - self.replicas.exit_steps, 0, stop - start)
        time_inside = self.tau * (
            stop - start - (self.replicas.weights * steps_outside).mean(axis=1)
        )
        if not (exits.mean() > 0 and time_inside.mean() > 0):
            return None
        rate = float(exits.mean() / time_inside.mean())
        return rate, exits / exits.mean() - time_inside / time_inside.mean()

    @cached_property
    def _steps_and_curve(self) -> tuple[Integers, Floats]:
        """The step of every exit, in order, and the estimated chance just after each."""
        exit_steps = self.replicas.exit_steps
        exited = exit_steps <= self.last_step
        steps, weights = exit_steps[exited], self.replicas.weights[exited]
        order = np.argsort(steps, kind="stable")
        return steps[order], np.cumsum(weights[order]) / exit_steps.size
