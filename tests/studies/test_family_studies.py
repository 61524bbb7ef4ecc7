"""The studies on other problems than the paper's, against closed forms and published figures."""

import itertools
import json

import numpy as np
import pytest
from scipy import stats

import chfdm_cli as chfdm
from chfdm_cli.config.load import example_text
from tests.dense import Dense
from tests.support import (
    BOUNDARIES,
    EQUATIONS,
    NOISES,
    SCHEMES,
    invoke,
    member,
    refusal,
    run_json,
    standard_error,
    write_config,
    z_limit,
)

SCALES = {"length": 2.0, "kappa": 0.2, "mobility": 0.7, "T": 0.25, "stabilisation": 0.5}
LINEAR = {"f": "-u/4", "sigma": 0.8, "u0": "cos(x)"}
# Each boundary with each noise, while the equations and the schemes take turns.
MEMBERS = [
    {"boundary": boundary, "noise": noise, "equation": EQUATIONS[k % 2], "scheme": SCHEMES[k % 4]}
    for k, (boundary, noise) in enumerate(itertools.product(BOUNDARIES, NOISES))
]
MEMBERS.append({"boundary": "periodic", "scheme": "exponential", "laplacian": "spectral"})


def name(settings):
    return "-".join(map(str, settings.values()))


def dense(settings, n=8, m=16):
    return Dense(n, m, **SCALES, **settings, f=lambda u: -u / 4, sigma=lambda u, *_: 0.8 + 0 * u)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("settings", MEMBERS, ids=name)
def test_the_linear_law(settings, dimension):
    settings, count = settings | {"dimension": dimension}, 8000 // dimension**2
    config, model = member(n=6, **SCALES, **LINEAR, **settings), dense(settings, 6)
    mean, covariance = model.linear_law(np.cos(model.points[0]))
    u = config.grid.unknowns(chfdm.simulate(config, samples=count)["u"][:, -1]).reshape(count, -1)
    standard, limit = (u - mean) / np.sqrt(np.diag(covariance)), z_limit(40 * len(mean))
    assert np.abs(standard.mean(axis=0)).max() * count**0.5 < limit
    assert np.abs((standard**2).mean(axis=0) - 1).max() * (count / 2) ** 0.5 < limit

    place = dict(zip("xy", (0.07, 1.3)[:dimension], strict=False))
    weights, result = model.weights(*place.values()), chfdm.density(config, samples=16, **place)
    law = {"mean": weights @ mean, "std": np.sqrt(weights @ covariance @ weights)}
    assert result.summary["exact"] == pytest.approx(law, rel=1e-9)
    gap = np.abs(result["pdf"] - stats.norm.pdf(result["y"], *law.values()))
    assert np.trapezoid(gap, result["y"]) < 1e-4


@pytest.mark.parametrize("settings", MEMBERS, ids=name)
def test_coupled_strong_errors(settings):
    ladders = {"space": {"n": [2, 3, 6], "reference": 18}, "time": {"m": [2, 4], "reference": 16}}
    section = {"x": 0.9, "zeta": 2, "samples": 2000, **ladders}
    summary = chfdm.strong_order(
        member(**SCALES, **LINEAR, **settings, strong_order=section)
    ).summary
    for axis in ladders:
        reference = dense(settings, **summary[axis]["reference"])
        for level in summary[axis]["levels"]:
            exact = dense(settings, level["n"], level["m"]).linear_gap(reference, np.cos, 0.9)
            assert level["exact_rms"] == pytest.approx(exact, rel=1e-8)
            assert abs(level["error"] - exact) < z_limit(50) * standard_error(level["ci"])


@pytest.mark.parametrize("settings", MEMBERS, ids=name)
def test_weak_errors(settings):
    ladders = {"space": {"n": [2, 4], "reference": 16}, "time": {"m": [1, 2, 4], "reference": 16}}
    config = member(**SCALES, **LINEAR, **settings, weak_order=ladders)
    summary = chfdm.weak_order(config, samples=4000).summary

    def mean_square(level):
        model = dense(settings, level["n"], level["m"])
        mean, covariance = model.linear_law(np.cos(model.x))
        return model.h * (mean @ mean + np.trace(covariance))

    for axis in ladders:
        for level in summary[axis]["levels"]:
            exact = mean_square(level) - mean_square(summary[axis]["reference"])
            assert abs(level["error"] - exact) < z_limit(50) * standard_error(level["ci"])


def test_a_weak_error_that_noise_hides_is_marked_and_not_fitted():
    """In the linear case with u₀ = 0, every level's mean of u is exactly zero."""
    config = member(f="-u", sigma=1, u0=0, observables={"Middle": "at(1)"})
    runs = [
        chfdm.weak_order(config, of="middle", axis="time", samples=200, seed=seed)
        for seed in range(20)
    ]
    resolved = sum(run.summary["time"]["levels"][0]["resolved"] for run in runs)
    assert stats.binomtest(resolved, len(runs), 2 * stats.norm.sf(3)).pvalue > 1e-4
    unfitted = [run for run in runs if run.summary["time"]["order"] is None]
    assert len(unfitted) >= len(runs) - 2 and unfitted[0].summary["of"] == "Middle"
    assert "no order is fitted" in " ".join(unfitted[0].summary["warnings"])
    assert invoke("plot", unfitted[0].path).exit_code == 0


def test_smooth_coloured_noise_has_order_2_in_space():
    section = {"samples": 500, "space": {"n": [16, 32, 64, 128], "reference": 512}}
    config = member(
        noise="coloured", spectrum="(1 + lambda)^-3", boundary="neumann", strong_order=section
    )
    ladder = chfdm.strong_order(config, axis="space").summary["space"]
    assert ladder["theory"] == 2 and ladder["order"] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"boundary": "periodic"}, [1, 3 / 8]),
        ({"noise": "conservative"}, [1 / 2, 1 / 8]),
        ({"equation": "allen-cahn"}, [1 / 2, 1 / 4]),
        ({"dimension": 2}, [1, 1 / 4]),
        ({"noise": "coloured", "spectrum": "exp(-lambda)"}, [2, 1 / 2]),
        ({"noise": "coloured", "spectrum": "j^-6", "sigma": "1 + x"}, [2, 1]),
        ({"noise": "coloured", "spectrum": 1}, [None, None]),
        ({"equation": "allen-cahn", "noise": "conservative"}, [None, None]),
        ({"sigma": 0, "scheme": "crank-nicolson"}, [2, 2]),
    ],
    ids=str,
)
def test_the_theory_follows_the_problem(settings, expected):
    result = chfdm.strong_order(member(**settings), samples=3)
    assert [result.summary[axis]["theory"] for axis in ("space", "time")] == expected
    assert invoke("table", result.path).exit_code == 0
    assert ("towards 1" in " ".join(result.summary["warnings"])) == (
        expected[0] == 1 / 2 and "noise" in settings
    )


@pytest.mark.parametrize(
    "settings",
    [{"equation": "allen-cahn", "m": 5120}, {"noise": "conservative", "m": 5120}],
    ids=name,
)
def test_the_stationary_law_is_gibbs(settings):
    """The figures come from transfer matrices."""
    problem = {"n": 16, "length": 4, "kappa": 0.25, "mobility": 2, "sigma": 1, "u0": 0, "T": 80}
    save = {"x": [2], "times": list(range(20, 81)), "paths": 0}
    config = member(
        **problem, **settings | {"m": 4 * settings["m"]}, scheme="crank-nicolson", save=save
    )
    u = chfdm.simulate(config, samples=320)["u"][..., 0]
    for power, expected in ((2, 0.581280), (4, 0.713590)):
        averages = (u**power).mean(axis=1)
        assert abs(averages.mean() - expected) < z_limit(4) * stats.sem(averages)
        assert stats.sem(averages) < 0.02 * expected


@pytest.mark.parametrize(("n", "expected"), [(16, 0.336087), (32, 0.344244), (64, 0.347017)])
def test_the_heat_equation(tmp_path, n, expected):
    """The exact values of the scheme in chapter 10 of Lord, Powell and Shardlow."""
    (tmp_path / "heat.yaml").write_text(example_text("heat"))
    config = chfdm.load_config("heat.yaml", {"n": n, "m": n * n // 4, "save.observe_every": n * n})
    result = chfdm.simulate(config, samples=2**17 // n)
    square = result.summary["observables"]["square"]
    assert abs(square["mean"] - expected) < z_limit(3) * standard_error(square["ci"])
    assert result.summary["warnings"] == []


@pytest.mark.parametrize(
    "settings",
    [
        {"boundary": "periodic", "noise": "conservative", "sigma": "1 + 0.3*sin(u + x + t)"},
        {"boundary": "neumann", "noise": "coloured", "equation": "allen-cahn", "u0": "rand()/3"},
        {"scheme": "exponential", "dimension": 2, "n": 4, "m": 4},
    ],
    ids=name,
)
def test_a_conditional_density_agrees_with_plain_samples(settings):
    config = member(**settings, save__x=[1], density__x=1)
    result = chfdm.density(config, samples=400)
    plain = chfdm.density(config, method="histogram", samples=8000, seed=1)["plain"]
    probabilities = np.linspace(0.1, 0.9, 5)
    found = np.interp(np.quantile(plain, probabilities), result["y"], result["cdf"])
    errors = np.sqrt(probabilities * (1 - probabilities) * (1 / 400 + 1 / 8000))
    assert np.all(np.abs(found - probabilities) < z_limit(15) * errors)
    assert chfdm.density(config, converge=True, axis="time", samples=4, plot=True).plots


@pytest.mark.parametrize(
    "settings", [{"boundary": "periodic"}, {"boundary": "neumann", "dimension": 2}], ids=name
)
def test_a_stored_ensemble_is_interpolated_as_the_solver_does(settings):
    config, place = member(**settings), {"x": 0.05, "y": 2.0 if "dimension" in settings else None}
    solved = chfdm.density(config, method="kde", **place)
    stored = chfdm.density(chfdm.simulate(config), **place)
    np.testing.assert_allclose(stored["plain"], solved["plain"], rtol=0, atol=1e-14)


def test_a_constant_mode_without_noise_is_reported():
    config = write_config(
        noise="coloured", spectrum="1/lambda", boundary="neumann", observables={"m": "mass"}
    )
    assert "constant mode has no noise" in invoke("simulate", config, "--no-plot").stdout
    result = run_json("simulate", config, "--set", "sigma=1", "--no-plot")
    assert result["observables"]["m"]["std"] < 1e-14 and result["warnings"] == []


@pytest.mark.parametrize("command", [["strong-order"], ["weak-order"], ["density", "--converge"]])
def test_a_ladder_in_space_on_random_data_is_refused(command):
    assert "--axis time" in refusal(*command, write_config(u0="rand()"))
    assert run_json(*command, "config.yaml", "--axis", "time", "--no-plot")["time"]["levels"]


def test_random_data_without_noise_have_a_density():
    config = write_config(u0="randn()", sigma=0)
    assert "--method kde" in refusal("density", config)
    assert run_json("density", config, "--method", "kde", "--t", 0, "--no-plot")["std"] > 0.5


@pytest.mark.parametrize(
    "setting", ["boundary=neumann", "kappa=2", "scheme=exponential", "sigma=1+x"]
)
def test_verify_does_not_judge_another_problem(setting):
    outcome = invoke("verify", write_config(), "--set", setting, "--json")
    claims = json.loads(outcome.stdout)["claims"]
    assert outcome.exit_code == 0 and "do not apply" in outcome.stderr
    assert {claim["verdict"] for claim in claims} == {"not applicable"}
