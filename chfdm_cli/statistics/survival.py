"""The law of a waiting time that is counted in steps, from paths that are all cut off at one step.

A path that is still waiting then is *censored*. Up to that step the empirical law is unbiased, so
chances have binomial intervals, and the median that of order statistics. The mean needs the law
beyond it too. `exponential_tail` looks for a constant hazard, which is the chance of an exit in a
step for a path that is still waiting. Only with such a tail can a censored mean be completed.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, betaincinv, kolmogorov, ndtr

from chfdm_cli.arrays import Floats, Integers

_ONE_SIDE = 0.025  # of a 95% interval
_Z_95 = 1.959964
FEWEST_IN_A_TAIL = 20  # exits. With fewer, the test of a constant hazard would pass almost any law.
# A tail is sought after the first exit, and then after each of these shares of the exits.
_SHARES = (0, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
# Anderson and Darling's statistic exceeds these for about 5% and 1% of uniform samples.
_DOUBTFUL, _REJECTED = 2.492, 3.857
_CHANGED = 0.005  # two samples differ in law, if a test gives a p-value under this
_FEWEST_TO_AVERAGE = 20  # values, for their mean to be taken as normal


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def binomial_interval(successes: ArrayLike, trials: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's, which covers at least 95% for any chance, however small."""
    k = np.asarray(successes, dtype=np.float64)
    low = betaincinv(np.maximum(k, 1), trials - k + 1, _ONE_SIDE)
    high = betaincinv(k + 1, np.maximum(trials - k, 1), 1 - _ONE_SIDE)
    return np.where(k > 0, low, 0.0), np.where(k < trials, high, 1.0)


@dataclass(frozen=True)
class Waits:
    exits: Integers  # the step of each exit, counted from the start, in increasing order
    censored: int  # how many paths had not left by `end`
    end: int

    @property
    def count(self) -> int:
        return len(self.exits) + self.censored

    def exits_by(self, steps: ArrayLike) -> Integers:
        return np.asarray(self.exits.searchsorted(steps, "right"))

    def cut_at(self, step: int) -> Floats:
        """Each path's wait, or `step` if that is shorter. It must be no later than `end`."""
        return np.append(np.minimum(self.exits, step), np.full(self.censored, float(step)))

    def after(self, step: int) -> "Waits":
        """The further waits of the paths that have not left by `step`."""
        return Waits(self.exits[self.exits > step] - step, self.censored, self.end - step)

    def median(self) -> Estimate | None:
        """None unless both order statistics that bound it are exits."""
        # The number of waits under the median is binomial. So many at each end are left outside.
        outside = int(bdtr(np.arange(self.count), self.count, 0.5).searchsorted(_ONE_SIDE)) - 1
        places = [(self.count - 1) // 2, outside, self.count - 1 - outside]
        if outside < 0 or places[-1] >= len(self.exits):
            return None
        return Estimate(*map(float, self.exits[places]))


class Tail(NamedTuple):
    lag: int  # the step after which it is fitted
    exits: int  # after that step
    hazard: Estimate


def exponential_tail(waits: Waits, earliest: int = 0) -> Tail | None:
    """The constant hazard of the late exits, if they show one after the step `earliest`.

    Exits begin after a lag, in which the paths forget their start. The test finds the first step
    after which the hazard looks constant. A transient too weak for the test can still bias the
    fit by a standard error, so the fit starts at twice that step, by when it has decayed as much
    again. The fit must also span as long a time as it leaves out: over a shorter one, a hazard
    that is still changing looks constant too.
    """
    later = waits.after(0).exits  # an exit at the start says nothing of the hazard
    if len(later) < FEWEST_IN_A_TAIL:
        return None
    last = waits.end if waits.censored else int(later[-1])
    for settled in np.unique(later[(np.array(_SHARES) * len(later)).astype(int)]).tolist():
        lag = max(2 * settled, earliest)
        tail = waits.after(lag)
        if len(tail.exits) < FEWEST_IN_A_TAIL or last < 2 * lag:
            return None
        if _misfit(waits.after(settled)) < _DOUBTFUL and _misfit(tail) < _REJECTED:
            exits, steps_at_risk = len(tail.exits), float(tail.cut_at(tail.end).sum())
            low, high = binomial_interval(exits, steps_at_risk)
            return Tail(lag, exits, Estimate(exits / steps_at_risk, float(low), float(high)))
    return None


def _misfit(waits: Waits) -> float:
    """Anderson and Darling's statistic, against a constant hazard.

    The *total time on test* at a step is the sum of all paths' waits up to it. Under a constant
    hazard, the exits fall uniformly on that clock. Those of one step are spread evenly over it.
    """
    exits, count = waits.exits.astype(np.float64), len(waits.exits)
    earlier, through = exits.searchsorted(exits), exits.searchsorted(exits, "right")
    at_risk = waits.count - earlier
    within_step = (np.arange(count) - earlier + 0.5) / (through - earlier)
    on_test = np.append(0, exits.cumsum())[earlier] + at_risk * (exits - 1 + within_step)
    uniform = on_test / waits.cut_at(waits.end).sum()
    if not waits.censored:  # the last exit stops the clock, so its place on it is not random
        uniform = uniform[:-1]
    weights = 2 * np.arange(len(uniform)) + 1
    return float(-len(uniform) - np.mean(weights * (np.log(uniform) + np.log1p(-uniform[::-1]))))


def differ_in_law(one: Floats, other: Floats) -> bool:
    """By either of two tests. Values that are not finite are left out.

    Kolmogorov and Smirnov's sees any change of shape. That of the means is quicker to see a few
    values that have moved far, as into another well.
    """
    one, other = (np.sort(values[np.isfinite(values)]) for values in (one, other))
    if not (len(one) and len(other)):
        return False
    points = np.concatenate([one, other])
    first, second = (values.searchsorted(points, "right") / len(values) for values in (one, other))
    effective_count = len(one) * len(other) / len(points)
    if kolmogorov(math.sqrt(effective_count) * np.abs(first - second).max()) < _CHANGED:
        return True
    error = math.sqrt(one.var() / len(one) + other.var() / len(other))
    if min(len(one), len(other)) < _FEWEST_TO_AVERAGE or one[0] == one[-1] == other[0] == other[-1]:
        return False
    return bool(2 * ndtr(-abs(one.mean() - other.mean()) / error) < _CHANGED)


def completed_mean(waits: Waits, tail: Tail) -> Estimate:
    """E min(X, lag) + P(X > lag)/hazard, for a wait X that has this tail.

    The hazard comes from steps after the lag, and the rest from those up to it, so their errors
    are independent. On each side they are added in squares.
    """
    is_waiting = np.arange(waits.count) >= waits.exits_by(tail.lag)
    expected = waits.cut_at(tail.lag) + is_waiting / tail.hazard.value
    early_error = _Z_95 * expected.std(ddof=1) / math.sqrt(waits.count)
    remaining, longest, shortest = is_waiting.mean() / np.array(tail.hazard)
    mean = float(expected.mean())
    return Estimate(
        mean,
        mean - math.hypot(early_error, remaining - shortest),
        mean + math.hypot(early_error, longest - remaining),
    )
