from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import chfdm_cli as chfdm
from tests import oracles
from tests.support import LINEAR, example, invoke, refusal, small, write_config, z_limit

GRIDS = [(2, 4), (5, 7), (16, 32), (48, 8)]


def worst_z_score(u, n, m):
    """Of the mean and the variance at each node, against the linear case's exact law."""
    mean, std = np.array([oracles.linear_law(n, m, 0.25, x) for x in oracles.interior(n)]).T
    standard, count = (u[:, 1:-1] - mean) / std, len(u)
    scores = (
        standard.mean(axis=0) * count**0.5,
        ((standard**2).mean(axis=0) - 1) * (count / 2) ** 0.5,
    )
    return np.abs(scores).max()


@pytest.mark.parametrize(("n", "m"), GRIDS)
def test_the_linear_case_has_its_exact_law(n, m):
    u = chfdm.simulate(small(n=n, m=m, samples=40_000, **LINEAR))["u"][:, -1]
    assert worst_z_score(u, n, m) < z_limit(2 * n)


@pytest.mark.parametrize(("n", "m"), GRIDS)
@pytest.mark.parametrize("power", [-0.5, 0.5])
def test_that_test_rejects_noise_scaled_wrongly_in_h(n, m, power):
    config = small(n=n, m=m, **LINEAR)
    wrong = chfdm.increments(config, range(4000)) * (np.pi / n) ** power
    assert worst_z_score(chfdm.solve(config, wrong)[:, -1], n, m) > z_limit(2 * n)


def test_the_example_matches_a_separate_solver():
    """The figures are plain Monte Carlo with 256,000 samples."""
    count = 32_000
    u = chfdm.simulate(example(samples=count, save__x=[1.57], save__paths=0))["u"].ravel()
    limit = z_limit(9) * np.sqrt(1 / count + 1 / 256_000)
    assert abs(u.mean() - 0.78177) < limit * u.std()
    assert abs(u.var() - 0.41143**2) < limit * np.std((u - u.mean()) ** 2)
    quantiles = {
        0.01: -0.16381,
        0.1: 0.24099,
        0.25: 0.49754,
        0.5: 0.78799,
        0.75: 1.07162,
        0.9: 1.31152,
        0.99: 1.6853,
    }
    for probability, quantile in quantiles.items():
        assert abs(np.mean(u <= quantile) - probability) < limit * np.sqrt(
            probability * (1 - probability)
        )


@pytest.mark.parametrize(
    "save",
    [{"every": 50}, {"times": [0, 0.0301, 0.125, 0.2], "x": [0, 1.57, np.pi]}, {"times": [0]}],
)
def test_saved_values_interpolate_the_solution_for_the_same_increments(save):
    config = small(n=128, m=260, samples=19, save=save)
    result, paths = chfdm.simulate(config), chfdm.solve(config, chfdm.increments(config, range(19)))
    axes = np.linspace(0, 0.25, 261), np.linspace(0, np.pi, 129)
    interpolant = RegularGridInterpolator(axes, paths.transpose(1, 2, 0))
    for name, prefix, count in (("u", "", 19), ("path_u", "path_", 4)):
        points = np.meshgrid(result[prefix + "time"], result[prefix + "x"], indexing="ij")
        expected = interpolant(tuple(points)).transpose(2, 0, 1)[:count]
        np.testing.assert_allclose(result[name], expected, rtol=0, atol=1e-12)
    np.testing.assert_allclose(result["u_std"], result["u"].std(axis=0, ddof=1), atol=1e-13)


def test_a_sample_is_the_same_for_any_worker_count_and_sample_count():
    whole = chfdm.simulate(example(samples=700), workers=1)["u"]
    for samples, workers in ((700, 3), (37, 2), (1, 1)):
        part = chfdm.simulate(example(samples=samples), workers=workers, output=f"{samples}")
        assert np.array_equal(part["u"], whole[:samples])


def test_a_failed_step_stops_the_run_and_stores_no_result():
    message = refusal("simulate", write_config(sigma="3*sqrt(u)"), status=1)
    assert "Error: sample" in message and "t = " in message
    assert not list(Path().rglob("*.h5"))


@pytest.mark.parametrize(("T", "m", "unit"), [(0.3, 30, 100), (0.7, 7, 10), (1.1, 110, 100)])
def test_stored_times_are_the_decimals_that_a_person_would_type(T, m, unit):
    result = chfdm.simulate(small(T=T, m=m, save__every=1))
    assert (
        result["time"].tolist() == result["path_time"].tolist() == [k / unit for k in range(m + 1)]
    )
    assert chfdm.simulate(small(T="1/3", m=10, save__every=3))["time"][1] == 0.1


def test_the_table_tells_close_numbers_apart():
    config = write_config(sigma="1e-9", save__x=[1.00001, 1.00002, 2])
    rows = [line.split() for line in invoke("simulate", config, "--no-plot").stdout.splitlines()]
    rows = [row for row in rows if len(row) == 5 and row[2].startswith("[")]
    assert [row[0] for row in rows] == ["1.00001", "1.00002", "2"]
    assert all(row[2].strip("[,") != row[3].strip("]") for row in rows)


def test_heavy_tails_mark_the_means_that_they_spoil():
    with pytest.warns(chfdm.ChfdmWarning, match="mean of u at 1 of 3 points.*tails are heavy"):
        result = chfdm.simulate(small(n=2, f=0, sigma="8*u", samples=1000))
    assert result["u_mean_reliable"].tolist() == [[1, 0, 1]] and not result.summary["mean_reliable"]
    assert invoke("table", result.path).stdout.count("]?") == 1


def test_a_handful_of_samples_has_no_intervals():
    result = chfdm.simulate(small(samples=16))
    assert result.summary["mean_ci"] is None and not result["u_mean_reliable"][-1, 1:-1].any()
    assert "[" not in invoke("table", result.path).stdout
