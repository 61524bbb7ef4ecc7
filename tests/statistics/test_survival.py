"""The statistics of censored waits, on laws that NumPy draws."""

import numpy as np
import pytest
from scipy.stats import binom, binomtest, ks_2samp, ttest_ind

from chfdm_cli.statistics.survival import (
    Waits,
    binomial_interval,
    completed_mean,
    differ_in_law,
    exponential_tail,
)


def waits_of(steps, end):
    return Waits(np.sort(steps[steps <= end]).astype(np.int64), int(np.sum(steps > end)), end)


@pytest.mark.parametrize("successes", [0, 1, 17, 40])
def test_the_binomial_interval_is_clopper_and_pearsons(successes):
    expected = binomtest(successes, 40).proportion_ci()
    np.testing.assert_allclose(binomial_interval(successes, 40), expected, atol=1e-10)


@pytest.mark.parametrize(("hazard", "lag", "end"), [(0.002, 60, 600), (0.2, 0, 12)])
def test_the_intervals_cover_a_geometric_law_after_a_lag(hazard, lag, end):
    draw, hits = np.random.default_rng(0), []
    for _ in range(200):
        waits = waits_of(lag + draw.geometric(hazard, 400), end)
        if tail := exponential_tail(waits):
            median = lag + np.ceil(np.log(0.5) / np.log1p(-hazard))
            found = tail.hazard, completed_mean(waits, tail), waits.median()
            truths = hazard, lag + 1 / hazard, median
            hits.append([a.low <= b <= a.high for a, b in zip(found, truths, strict=True)])
    assert len(hits) >= binom.ppf(1e-4, 200, 0.95)
    assert np.sum(hits, axis=0).min() >= binom.ppf(1e-4 / 3, len(hits), 0.95)


def test_no_tail_is_found_where_the_hazard_keeps_changing():
    draw = np.random.default_rng(0)
    rising, falling = 300 * draw.weibull(3, 2000), 300 * draw.weibull(0.3, 20000)
    trapped = np.where(np.arange(2000) < 10, np.inf, draw.exponential(10, 2000))
    for steps, end in ((rising, 300), (falling, 300), (trapped, 1000)):
        assert exponential_tail(waits_of(np.ceil(steps), end)) is None


def test_the_median_needs_the_whole_of_its_interval():
    steps = np.arange(1, 101)
    assert waits_of(steps, 61).median() == (50, 40, 61)  # as in tables of the sign test
    assert waits_of(steps, 60).median() is None and waits_of(steps[:5], 60).median() is None


def test_two_samples_differ_where_scipy_says_so():
    one, other = np.random.default_rng(0).normal(size=(2, 2000))
    changed = [other, other + 0.3, 1.5 * other, other + 30 * (np.arange(2000) < 30)]
    for values, expected in zip(changed, [False, True, True, True], strict=True):
        p_values = ks_2samp(one, values).pvalue, ttest_ind(one, values, equal_var=False).pvalue
        assert differ_in_law(np.append(one, [np.nan] * 500), values) == expected
        assert (min(p_values) < 0.005) == expected
    assert not differ_in_law(np.full(50, 0.1), np.full(30, 0.1))
