import numpy as np
import pytest
from scipy import stats

from chfdm_cli.statistics.bootstrap import Bootstrap
from chfdm_cli.statistics.estimators import histogram_estimate, kernel_estimate
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments
from chfdm_cli.statistics.rectified import central_interval, hull, plausible_maxima, plausible_norms


def at_least(hits, share):
    return stats.binomtest(int(np.sum(hits)), len(hits), share, alternative="less").pvalue > 1e-4


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e6, 1), (0, 1e-150), (0, -1e150)])
def test_running_moments_match_scipy_in_any_units(shift, scale):
    values = np.random.default_rng(0).lognormal(size=(1000, 3))
    moments = RunningMoments(np.array_split(shift + scale * values, [1, 20, 500]))
    assert moments.mean == pytest.approx(shift + scale * values.mean(axis=0), rel=1e-12, abs=0)
    assert moments.std / abs(scale) == pytest.approx(values.std(axis=0, ddof=1))
    assert moments.skewness == pytest.approx(np.sign(scale) * stats.skew(values))
    assert moments.kurtosis == pytest.approx(stats.kurtosis(values, fisher=False))


def test_a_symmetric_sample_gets_students_interval_and_a_constant_gets_none():
    values = np.stack([np.linspace(-1, 3, 40), np.full(40, 0.1)], axis=1)
    estimate = estimate_mean(RunningMoments([values]))
    expected = stats.ttest_1samp(values[:, 0], 0).confidence_interval()
    assert estimate.entry(0) == {"ci": pytest.approx(list(expected)), "reliable": True}
    assert estimate.entry(1) == {"ci": [0.1, 0.1], "reliable": True}
    few = estimate_mean(RunningMoments([values[:5]]))
    assert "of it is unreliable: there are only 5" in few.warnings("it")[0]
    assert few.warnings("the constant", 1) == []


def test_a_skewed_mean_is_covered_where_students_interval_fails():
    values = np.random.default_rng(0).lognormal(0, 1.3, size=(200, 4000))
    estimate, truth = estimate_mean(RunningMoments([values])), np.exp(1.3**2 / 2)
    plain = np.abs(estimate.mean - truth) < 1.97 * stats.sem(values)
    covered = (estimate.low < truth) & (truth < estimate.high)
    assert 0.1 < estimate.reliable.mean() < 0.9
    assert at_least(covered[estimate.reliable], 0.93) and not at_least(
        plain[estimate.reliable], 0.9
    )
    assert "tails are heavy" in estimate.warnings("it")[0]


def test_the_maximum_of_a_flat_profile_is_covered_though_noise_inflates_it():
    random, bootstrap, plain, corrected = np.random.default_rng(0), Bootstrap(100), [], []
    for _ in range(150):
        replicates = bootstrap.means(1 + 0.5 * random.normal(size=(100, 1, 30)))
        each = [bootstrap.positive_interval(own[:, 0]) for own in plausible_maxima(replicates)]
        corrected.append(hull(*each))
        plain.append(bootstrap.positive_interval(replicates.max(axis=2)[:, 0]))
    covers = [[low <= 1 <= high for low, high in found] for found in (corrected, plain)]
    assert at_least(covers[0], 0.9) and not at_least(covers[1], 0.9)


def test_a_norm_at_the_noise_floor_is_covered_though_noise_inflates_it():
    random, bootstrap, plain, corrected = np.random.default_rng(0), Bootstrap(100), [], []
    curve = 0.1 * np.sin(np.linspace(0, 6, 40))
    for _ in range(150):
        replicates = bootstrap.means(curve + random.normal(size=(100, 40)))
        corrected.append(central_interval(plausible_norms(replicates)))
        plain.append(bootstrap.positive_interval(np.abs(replicates).sum(axis=1)))
    truth = np.abs(curve).sum()
    covers = [[low <= truth <= high for low, high in found] for found in (corrected, plain)]
    assert at_least(covers[0], 0.93) and not at_least(covers[1], 0.9)


@pytest.mark.parametrize("estimator", [kernel_estimate, histogram_estimate])
@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_plain_estimates_rescale_with_their_data(estimator, scale):
    values = np.random.default_rng(0).gamma(5, size=2000)
    with np.errstate(all="raise", under="ignore"):
        unit, scaled = estimator(values), estimator(scale * values)
    for name in ("pdf", "low", "high", "standard_error"):
        np.testing.assert_allclose(scale * getattr(scaled, name), getattr(unit, name), atol=1e-7)
    assert scaled.l1_error == pytest.approx(unit.l1_error)
    assert np.array_equal(scaled.reliable, unit.reliable)


@pytest.mark.parametrize("estimator", [kernel_estimate, histogram_estimate])
def test_a_million_normal_samples_show_no_spike(estimator):
    estimate = estimator(np.random.default_rng(0).normal(size=10**6))
    assert estimate.resolved and estimate.reliable[np.abs(estimate.y) < 3].all()
