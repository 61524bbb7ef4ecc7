"""The pass rules. Each sets a threshold, which the whole 95% interval must clear."""

from typing import NamedTuple

from chfdm_cli.statistics.bootstrap import Interval

PASS, FAIL, INCONCLUSIVE, NOT_APPLICABLE = "pass", "fail", "inconclusive", "not applicable"

# The paper's rates hold in the limit, and lose an ε in time. A finite ladder gets this share.
RATE_SHARE = 0.85
SLOW_SHARE = 0.92  # a ladder on which a correct solver may show less cannot be relied on to fail
NEGLIGIBLE_RATE = 0.1  # an exponent below this counts as neither growth nor decay
STEP_TOLERANCE = 1e-10  # each step is solved to this share of the size of u
PATH_TOLERANCE = 10 * STEP_TOLERANCE
LEAVING_POWER = 2  # the paper has every power of 1/R bound the chance of leaving [−R, R]


class Verdict(NamedTuple):
    outcome: str  # one of the four above
    reason: str = ""

    @property
    def passes(self) -> bool:
        return self.outcome == PASS

    @property
    def fails(self) -> bool:
        return self.outcome == FAIL

    def excused(self, reason: str) -> "Verdict":
        """For a measurement that a correct solver could give too: it may pass, but not fail."""
        return self if self.passes else inconclusive(reason)

    def about(self, subject: str) -> "Verdict":
        return Verdict(self.outcome, f"{subject}: {self.reason}") if self.reason else self


def inconclusive(reason: str) -> Verdict:
    return Verdict(INCONCLUSIVE, reason)


NOISE_UNRESOLVED = inconclusive("the noise moves u by less than the solver's tolerance")


def above(interval: Interval, threshold: float) -> Verdict:
    if interval is None:
        return inconclusive("the data give no estimate with an interval")
    low, high = interval
    if low > threshold:
        return Verdict(PASS)
    if high < threshold:
        return Verdict(FAIL, f"the whole interval is on the wrong side of {abs(threshold):.3g}")
    return inconclusive(f"the interval includes the threshold {abs(threshold):.3g}")


def rate_at_least(interval: Interval, predicted: float) -> Verdict:
    """The paper's estimates are upper bounds on errors, so a faster rate passes."""
    return above(interval, RATE_SHARE * predicted)


def decays(order: Interval) -> Verdict:
    return above(order, NEGLIGIBLE_RATE)


def stays_bounded(growth: Interval) -> Verdict:
    negated = None if growth is None else [-growth[1], -growth[0]]
    return above(negated, -NEGLIGIBLE_RATE)


def weakest(*verdicts: Verdict) -> Verdict:
    return min(verdicts, key=lambda verdict: (FAIL, INCONCLUSIVE, PASS).index(verdict.outcome))
