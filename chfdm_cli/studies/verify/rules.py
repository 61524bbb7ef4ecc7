"""The pass rules. Each sets a threshold, which the whole 95% interval must clear."""

from collections.abc import Sequence

from chfdm_cli.statistics.bootstrap import Interval

PASS, FAIL, INCONCLUSIVE, NOT_APPLICABLE = "pass", "fail", "inconclusive", "not applicable"
Verdict = tuple[str, str]  # and the reason for it

# The paper's rates hold in the limit, and lose an ε in time. A finite ladder gets this share.
RATE_SHARE = 0.85
NEGLIGIBLE_RATE = 0.1  # an exponent below this counts as neither growth nor decay
PATH_TOLERANCE = 1e-9  # each step is solved to 1e-10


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


def localises(gap_within: float, gap_beyond: float, leaving: Sequence[Sequence[float]]) -> Verdict:
    """`leaving` holds an interval on the probability of leaving each R, smallest R first."""
    if gap_within > PATH_TOLERANCE:
        return FAIL, f"u and u_R differ by {gap_within:.2g} on a path that is still within R"
    if leaving[-1][0] > leaving[0][1]:
        return FAIL, "the probability of leaving grows with R"
    if gap_beyond <= PATH_TOLERANCE:
        return INCONCLUSIVE, "no path went far enough beyond R for the cut-off to act"
    if leaving[-1][1] >= leaving[0][0]:
        return INCONCLUSIVE, "the probability of leaving is not seen to fall with R"
    return PASS, ""


def weakest(*verdicts: Verdict) -> Verdict:
    return min(verdicts, key=lambda verdict: (FAIL, INCONCLUSIVE, PASS).index(verdict[0]))
