import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import chfdm_cli as chfdm
from calibration.measure import solved
from chfdm_cli.estimators.conditional.curves import Curves, conditional_cdfs, conditional_moments
from chfdm_cli.runner.run import Runner
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.statistics.bandwidth import bandwidth
from chfdm_cli.statistics.estimators import histogram_estimate, kernel_estimate
from chfdm_cli.studies.density.conditional import ConditionalDensity
from chfdm_cli.studies.density.convergence import DensityConvergence
from tests import oracles
from tests.oracles import cubic, wavy
from tests.support import LINEAR, example, invoke, refusal, run_json, small, write_config, z_limit

Y = np.linspace(-3.5, 3.5, 2801)
ONE_NODE = {
    "example": ({"m": 16, "T": 1}, cubic, wavy, 1),
    "negative": ({"m": 16, "T": 1, "sigma": "-1 - 0.5*sin(u)"}, cubic, wavy, 1),
    "long": ({"m": 64, "T": 16}, cubic, wavy, 1),
    "bimodal": ({"m": 32, "T": 2, "f": "6*(u^3 - u)", "u0": 0}, lambda u: 6 * cubic(u), wavy, 0),
    "folded": (
        {"m": 4, "T": 1, "sigma": "1 + 0.8*sin(4*u)"},
        cubic,
        lambda u: 1 + 0.8 * np.sin(4 * u),
        1,
    ),
}


def l1_error(result, exact):
    return np.trapezoid(np.abs(np.interp(Y, result["y"], result["pdf"], 0, 0) - exact), Y)


def test_the_quadrature_reproduces_separately_computed_values():
    found = np.interp(
        np.arange(-1, 2.1, 0.5), Y, oracles.one_node_density(cubic, wavy, 1, 16, 1, Y)
    )
    assert found == pytest.approx(
        [0.0335825, 0.2645213, 0.4518026, 0.5679236, 0.5011078, 0.1737905, 0.0054061], abs=1e-6
    )


@pytest.mark.parametrize("name", ONE_NODE)
def test_one_node_matches_quadrature_and_knows_its_error(name):
    settings, f, sigma, start = ONE_NODE[name]
    exact = oracles.one_node_density(f, sigma, start, settings["m"], settings["T"], Y)
    result = chfdm.density(small(n=2, **settings), samples=16_000)
    error, estimate = l1_error(result, exact), result.summary["l1_error"]
    print(name, error, result.summary)
    assert error < 0.01
    # At worst the error is one half-normal, whose mean is the estimate.
    assert estimate / 10 < error < estimate * z_limit(5) * math.sqrt(math.pi / 2)
    if name == "bimodal":
        assert 3 * exact[len(Y) // 2] < min(exact[Y < 0].max(), exact[Y > 0].max())


def test_the_band_covers_the_exact_density_95_times_in_100():
    exact, seeds = np.interp(0.5, Y, oracles.one_node_density(cubic, wavy, 1, 16, 1, Y)), 100
    hits = 0
    for seed in range(seeds):
        study = ConditionalDensity(small(n=2, T=1, density__samples=128, seed=seed))
        found = {name: one.values for name, one in study.reduce(solved(study)).variables.items()}
        low, high = (np.interp(0.5, found["y"], found[name]) for name in ("pdf_low", "pdf_high"))
        hits += low < exact < high
    assert stats.binomtest(int(hits), seeds, 0.95).pvalue > 1e-4


def test_the_linear_case_is_its_gaussian():
    mean, std = 1.000030644701539, 0.4048948448898162  # closed form
    result = chfdm.density(example(**LINEAR), x=1.57, samples=32)
    summary, error = result.summary, l1_error(result, stats.norm.pdf(Y, mean, std))
    assert summary["exact"] == pytest.approx({"mean": mean, "std": std}, rel=1e-10)
    assert [summary["mean"], summary["std"]] == pytest.approx([mean, std], rel=1e-4)
    assert summary["l1_error"] / 3 < error < min(3 * summary["l1_error"], 1e-3)
    np.testing.assert_allclose(result["cdf"], stats.norm.cdf(result["y"], mean, std), atol=1e-4)
    bulk = np.abs(result["y"] - mean) < 4 * std  # the band has no noise here, only the grid's error
    assert np.all(
        np.diff([result[name][bulk] for name in ("pdf_low", "exact_pdf", "pdf_high")], axis=0) > 0
    )


@pytest.mark.parametrize(("t", "x"), [(0.1, 0.2), (0.004, 2.0), (0.125, 3.1)])
def test_any_time_and_point_are_interpolated(t, x):
    mean, std = oracles.linear_law(8, 16, 0.25, x, t)
    result = chfdm.density(small(**LINEAR), t=t, x=x)
    assert result.summary["exact"] == pytest.approx({"mean": mean, "std": std}, rel=1e-9)
    assert (
        np.trapezoid(np.abs(result["pdf"] - stats.norm.pdf(result["y"], mean, std)), result["y"])
        < 1e-4
    )


def test_the_example_matches_a_separate_solver():
    """The figures are plain Monte Carlo with 256,000 samples."""
    result = chfdm.density(x=1.57)
    summary, limit = result.summary, z_limit(9)
    assert abs(summary["mean"] - 0.78177) < limit * math.hypot(
        0.00081, summary["mean_standard_error"]
    )
    assert abs(summary["std"] - 0.41143) < limit * math.hypot(
        0.41143 / 512_000**0.5, summary["mean_standard_error"]
    )
    for probability, quantile in {
        0.01: -0.16381,
        0.25: 0.49754,
        0.5: 0.78799,
        0.9: 1.31152,
        0.99: 1.6853,
    }.items():
        below = result["y"] <= quantile
        ours = np.trapezoid(
            result["pdf_standard_error"][below], result["y"][below]
        )  # an upper bound
        error = math.hypot(math.sqrt(probability * (1 - probability) / 256_000), ours)
        assert abs(np.interp(quantile, result["y"], result["cdf"]) - probability) < limit * error


@pytest.mark.parametrize(
    "settings", [{"sigma": "cos(3*u)", "T": 1}, {"f": "12*(u^3 - u)", "u0": 0, "T": 0.5, "m": 32}]
)
def test_steep_and_folded_maps_agree_with_plain_samples(settings):
    result = chfdm.density(small(**settings), samples=4000)
    plain = chfdm.simulate(small(**settings, save__x=["pi/2"]), samples=200_000, seed=1)[
        "u"
    ].ravel()
    assert result["node_count"].max() > 11 and len(result["node_count"]) == 4000
    parts = result.summary["l1_error_parts"]
    assert parts["interpolation"] < parts["sampling"]
    probabilities = np.linspace(0.05, 0.95, 10)
    found = np.interp(np.quantile(plain, probabilities), result["y"], result["cdf"])
    # Conditioning can only lower the variance of an indicator.
    errors = np.sqrt(probabilities * (1 - probabilities) * (1 / 4000 + 1 / 200_000))
    assert np.all(np.abs(found - probabilities) < z_limit(20) * errors)


@pytest.mark.parametrize("settings", [{"n": 16, "sigma": "5*u"}, {"n": 2, "T": 1, "sigma": "8*u"}])
def test_a_heavy_tail_does_not_hide_from_the_error(settings):
    result = chfdm.density(small(f=0, m=32, **settings), samples=1000)
    plain = chfdm.simulate(small(f=0, m=32, save__x=["pi/2"], **settings), samples=100_000, seed=1)
    # Over any bins, the difference in mass is a lower bound on the L¹ error.
    cdf = np.interp(np.quantile(plain["u"], np.arange(1, 20) / 20), result["y"], result["cdf"])
    at_least = np.abs(np.diff(cdf, prepend=0, append=1) - 1 / 20).sum()
    assert at_least < result.summary["l1_error"] + z_limit() * math.sqrt(20 / 100_000)


def test_a_case_that_gains_nothing_says_so():
    with pytest.warns(chfdm.ChfdmWarning, match="--method kde would reach"):
        chfdm.density(small(sigma="cos(3*u)", T=1), samples=500)


@pytest.mark.parametrize(
    ("g", "law"),
    [(np.square, stats.chi2(1)), (lambda z: -2 * z, stats.norm(0, 2)), (np.exp, stats.lognorm(1))],
)
def test_the_law_of_a_known_map(g, law):
    z, edges = np.linspace(-5, 5, 41), np.linspace(0.05, 6, 50)
    curves = Curves(np.array([41]), z, g(z))
    np.testing.assert_allclose(conditional_cdfs(curves, edges)[0], law.cdf(edges), atol=2e-4)
    assert np.ravel(conditional_moments(curves)) == pytest.approx(law.stats(), rel=3e-3, abs=1e-12)


def test_convergence_in_the_linear_case_matches_the_closed_form():
    exact = {
        "space": [0.0347024, 0.0093782, 0.0021999, 0.0005262],
        "time": [0.0064224, 0.0043478, 0.002786, 0.0016981],
    }
    summary = chfdm.density(example(**LINEAR), converge=True, samples=16).summary
    for axis, distances in exact.items():
        assert [level["exact_l1"] for level in summary[axis]["levels"]] == pytest.approx(
            distances, abs=1e-7
        )
        assert [level["l1"] for level in summary[axis]["levels"]] == pytest.approx(
            distances, rel=1e-3
        )


def test_levels_under_the_floor_are_marked_and_not_fitted():
    config = small(density__space={"n": [2, 4, 8, 64, 128], "reference": 256}, m=4)
    ladder = chfdm.density(config, converge=True, axis="space", samples=128).summary["space"]
    fitted = [level for level in ladder["levels"] if level["resolved"]]
    assert all(level["l1"] > 2 * level["noise_floor"] for level in fitted)
    assert 2 <= len(fitted) < 5
    slope = np.polyfit(*np.log([[level["n"], level["l1"]] for level in fitted]).T, 1)[0]
    assert ladder["order"] == pytest.approx(-slope)


def test_the_order_does_not_depend_on_a_close_reference():
    laws = [stats.norm(*oracles.linear_law(8, m, 0.25, math.pi / 2)).pdf(Y) for m in (4, 8, 16, 32)]
    steps = np.trapezoid(np.abs(np.diff(laws, axis=0)), Y)
    config = small(density__time={"m": [4, 8, 16, 32], "reference": 64}, **LINEAR)
    ladder = chfdm.density(config, converge=True, axis="time").summary["time"]
    assert ladder["order"] == pytest.approx(np.log2(steps[0] / steps[2]) / 2, abs=1e-3)
    assert [level["fitted"] for level in ladder["levels"]] == [True, True, True, False]


def test_no_level_is_fitted_after_one_that_noise_hides():
    lucky = 0
    for seed in range(30):
        config = small(density__space={"n": [8, 16, 32, 64], "reference": 128}, seed=seed)
        ladder = chfdm.density(config, converge=True, axis="space", samples=16).summary["space"]
        above = [level["l1"] > 2 * level["noise_floor"] for level in ladder["levels"]]
        lucky += above != sorted(above, reverse=True)
        for key in ("resolved", "fitted"):
            flags = [level[key] for level in ladder["levels"]]
            assert flags == sorted(flags, reverse=True)
    assert lucky


def test_a_missing_order_gives_its_true_reason():
    config = write_config(density__space={"n": [16, 32, 64, 128], "reference": 256}, m=4)
    text = invoke("density", config, "--converge", "--axis", "space", "--samples", 8).stdout
    assert "No order: noise hides the distances" in text


@pytest.mark.parametrize("method", ["kde", "histogram"])
def test_a_spike_is_named_and_leaves_the_quantiles_right(method):
    with pytest.warns(chfdm.ChfdmWarning, match="band and the L1 error are unreliable.*spike"):
        result = chfdm.density(small(sigma="u", T=30, m=128), method=method, samples=2000)
    summary = result.summary
    assert summary["l1_error"] > 0.59 and not summary["l1_error_reliable"]
    assert not result["pdf_reliable"].any() and "]?" in invoke("table", result.path).stdout
    for row in summary["quantiles"]:
        assert np.mean(result["plain"] <= row["y"]) == pytest.approx(row["probability"], abs=1e-3)


@pytest.mark.parametrize("method", ["conditional", "kde", "histogram"])
def test_a_narrow_law_prints_enough_digits(method):
    config = write_config(sigma="1e-9", density__samples=200)
    text = invoke("density", config, "--method", method, "--no-plot").stdout
    assert method != "conditional" or "?" not in text  # round-off has no tails
    quantiles = [float(y) for y in re.findall(r"^  0\.\d+ +(\S+)", text, re.MULTILINE)]
    assert len(quantiles) == 7 and np.all(np.diff(quantiles) > 0)
    assert len(re.search(r"Mean (\S+)", text)[1]) > 11


@pytest.mark.parametrize("scale", [1e-15, 1e15])
@pytest.mark.parametrize("converge", [False, True])
def test_stored_curves_in_other_units_give_the_same_answer(scale, converge):
    config, prefix = small(samples=128, density__samples=128), "space_" * converge
    study = DensityConvergence(config, ("space",)) if converge else ConditionalDensity(config)
    batch = study.compute(range(128))
    unit = study.reduce(batch)
    scaled = study.reduce(
        batch | {prefix + k: scale * batch[prefix + k] for k in ("plain", "node_u")}
    )
    name = "space_difference_high" if converge else "pdf_high"
    np.testing.assert_allclose(
        scale * scaled.variables[name].values, unit.variables[name].values, atol=1e-8
    )
    figures = [
        found.summary["space"]["ci"] if converge else found.summary["l1_error"]
        for found in (unit, scaled)
    ]
    assert (
        figures[0] == pytest.approx(figures[1])
        and unit.summary["warnings"] == scaled.summary["warnings"]
    )


def test_the_measured_cost_counts_the_refinement():
    config = small(T=1, sigma="1 + 0.9*sin(10*u)", density__samples=400)
    study = ConditionalDensity(config)  # of the whole path, whatever the pilot would choose
    result = Runner(Path("outputs"), 1).run(study)
    solves = study.measured_cost().node_steps / study.grids[0].node_steps * 400
    assert study.measured_cost().node_steps > 3 * study.cost().node_steps
    assert solves == pytest.approx(result.summary["solves"], rel=0.2)
    stored = sum(result[name].nbytes for name in ("node", "node_z", "node_u"))
    assert 400 * study.measured_cost().stored_bytes == pytest.approx(stored, rel=0.2)


@pytest.mark.parametrize("sigma", ["0", "3*sqrt(u)"])
def test_a_dry_run_leaves_failures_to_the_run(sigma):
    assert run_json("density", write_config(sigma=sigma), "--converge", "--dry-run")["seconds"] > 0


def two_modes(count):
    random = np.random.default_rng(0)
    return random.choice([-1, 1], count) + 0.05 * random.normal(size=count)


@pytest.mark.parametrize("scale", [1e-9, 7, -1e9])
def test_the_bandwidth_scales_with_the_data(scale):
    assert bandwidth(scale * two_modes(5000)) == pytest.approx(
        abs(scale) * bandwidth(two_modes(5000)), rel=1e-6
    )


def test_the_bandwidth_is_near_the_best_one_for_each_mode():
    assert bandwidth(two_modes(20_000)) == pytest.approx(1.06 * 0.05 * 10_000**-0.2, rel=0.2)


@pytest.mark.parametrize("estimator", [kernel_estimate, histogram_estimate])
def test_plain_estimators_know_their_error(estimator):
    estimate = estimator(two_modes(50_000))
    exact = (stats.norm.pdf(Y, -1, 0.05) + stats.norm.pdf(Y, 1, 0.05)) / 2
    nearest = np.clip(
        np.rint((Y - estimate.y[0]) / np.diff(estimate.y)[0]).astype(int), 0, len(estimate.y) - 1
    )
    error = np.trapezoid(np.abs(estimate.pdf[nearest] - exact), Y)
    assert estimate.l1_error / 2 < error < 2 * estimate.l1_error < 0.15
    assert [np.trapezoid(estimate.pdf, estimate.y), estimate.cdf[-1]] == pytest.approx(
        [1, 1], abs=1e-5
    )


@pytest.mark.parametrize("method", ["kde", "histogram"])
def test_a_stored_ensemble_gives_the_same_density_without_solving(monkeypatch, method):
    config = small(samples=500, density__samples=7, save__every=1)
    solved = chfdm.density(config, x=1.57, t=0.1, method=method, samples=500)
    ensemble = chfdm.simulate(config).path
    monkeypatch.setattr(Stepper, "advance", None)
    stored = chfdm.density(ensemble, x=1.57, t=0.1, method=method)
    np.testing.assert_allclose(stored["pdf"], solved["pdf"], atol=1e-9)
    default = run_json("density", ensemble, "--no-plot")
    assert (default["method"], default["samples"], default["solves"]) == ("kde", 500, 0)
    assert default["bandwidth"] > 0


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--t", "0.2", "--x", "1"], "It has t = 0.1, 0.25"),
        (["--x", "1.5"], "It has x = 1, 2"),
        (["--x", "1", "--samples", "41"], "holds 40 samples"),
        (["--x", "1", "--seed", "1"], "another seed"),
    ],
)
def test_an_ensemble_says_what_it_has(options, expected):
    ensemble = chfdm.simulate(small(save={"times": [0.1, 0.25], "x": [1, 2]})).path
    assert expected in refusal("density", ensemble, *options)


@pytest.mark.parametrize("mode", [[], ["--method", "kde"], ["--converge"]])
@pytest.mark.parametrize(
    ("options", "value"),
    [
        (["--x", "pi"], 0),
        (["--x", "0"], 0),
        (["--t", "0"], 1),
        (["--set", "sigma=0", "--set", "u0=0"], 0),
        (["--set", "sigma=u", "--set", "u0=0"], 0),
    ],
)
def test_a_point_mass_is_named_with_its_place(mode, options, value):
    assert f"point mass at {value}," in refusal("density", write_config(), *mode, *options)
