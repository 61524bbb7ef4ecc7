"""The pass rules. Each sets a threshold, which the whole 95% interval must clear."""

from chfdm_cli.statistics.bootstrap import Interval

PASS, FAIL, INCONCLUSIVE, NOT_APPLICABLE = "pass", "fail", "inconclusive", "not applicable"
Verdict = tuple[str, str]  # and the reason for it

# The paper's rates hold in the limit, and lose an ε in time. A finite ladder gets this share.
RATE_SHARE = 0.85
SLOW_SHARE = 0.92  # a ladder on which a correct solver may show less cannot be relied on to fail
NEGLIGIBLE_RATE = 0.1  # an exponent below this counts as neither growth nor decay
STEP_TOLERANCE = 1e-10  # each step is solved to this share of the size of u
PATH_TOLERANCE = 10 * STEP_TOLERANCE
LEAVING_POWER = 2  # the paper has every power of 1/R bound the chance of leaving [−R, R]

NOISE_UNRESOLVED = INCONCLUSIVE, "the noise moves u by less than the solver's tolerance"


def above(interval: Interval, threshold: float) -> Verdict:
    if interval is None:
        return INCONCLUSIVE, "the data give no estimate with an interval"
    if interval[0] > threshold:
        return PASS, ""
    if interval[1] < threshold:
        return FAIL, f"the whole interval is on the wrong side of {abs(threshold):.3g}"
    return INCONCLUSIVE, f"the interval includes the threshold {abs(threshold):.3g}"


def rate_at_least(interval: Interval, predicted: float) -> Verdict:
    """The paper's estimates are upper bounds on errors, so a faster rate passes."""
    return above(interval, RATE_SHARE * predicted)


def decays(order: Interval) -> Verdict:
    return above(order, NEGLIGIBLE_RATE)


def stays_bounded(growth: Interval) -> Verdict:
    return above(growth and [-growth[1], -growth[0]], -NEGLIGIBLE_RATE)


def excused(verdict: Verdict, reason: str) -> Verdict:
    """For a measurement that a correct solver could give too: it may pass, but not fail."""
    return verdict if verdict[0] == PASS else (INCONCLUSIVE, reason)


def about(subject: str, verdict: Verdict) -> Verdict:
    return verdict[0], verdict[1] and f"{subject}: {verdict[1]}"


def weakest(*verdicts: Verdict) -> Verdict:
    return min(verdicts, key=lambda verdict: (FAIL, INCONCLUSIVE, PASS).index(verdict[0]))
