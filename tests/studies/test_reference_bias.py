"""A reference's own error is never passed off as a scheme's."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import chfdm_cli as chfdm
from calibration.reference_bias import checks, exact_mean, random_problem
from chfdm_cli.report.figures import figure_of
from chfdm_cli.studies.strong_order.study import StrongOrder
from chfdm_cli.studies.weak_order.study import WeakOrder
from tests.dense import Dense
from tests.support import invoke, small, standard_error, z_limit

ROUGH = {"noise": "conservative", "f": 0, "sigma": 1, "u0": 0, "n": 32, "samples": 400}
LADDER = {"time": {"m": [8, 16, 32, 64], "reference": 1024}}


def backward_euler(u, kick, step):
    return step.apply(lambda lam: 1 / (1 + step.tau * lam**2), u + kick)


def twice_the_noise(u, kick, step):
    return backward_euler(u, 2 * kick, step)


def mean_square(m, scheme):
    model = Dense(32, m, 0.25, noise="conservative", scheme=scheme, f=np.zeros_like)
    return model.h * np.trace(model.linear_law(0 * model.x)[1])


def holds(entry, truth):
    return abs(entry["error"] - truth) < z_limit(10) * standard_error(entry["ci"])


def test_a_scheme_that_is_exact_in_law_is_not_charged_with_the_references_bias():
    config = small(**ROUGH, weak_order=LADDER)
    sweep = chfdm.weak_order(
        config, axis="time", vary={"scheme": ["backward-euler", "exponential"]}
    )
    euler, exponential = (run["time"] for run in sweep.summary["runs"])
    limit, bias = mean_square(1, "exponential"), euler["reference"]["bias"]
    assert bias == exponential["reference"]["bias"] and bias["ci"][1] < 0
    assert holds(bias, mean_square(1024, "backward-euler") - limit)
    for level in euler["levels"]:
        truth = mean_square(level["m"], "backward-euler") - limit
        assert level["resolved"] and holds(level["corrected"], truth)
    assert not holds(euler["levels"][-1], truth)
    for level in exponential["levels"]:
        assert level["ci"][0] > 0 and not level["resolved"] and holds(level["corrected"], 0)
    assert all("bias of its own" in " ".join(run["warnings"]) for run in sweep.summary["runs"])
    table = invoke("table", sweep.path).stdout
    assert "reference's bias" in table and "in time against m = 1024" in table
    assert "corrected" in figure_of(sweep).axes[0].get_ylabel()

    alone = chfdm.load_config(
        config, {"scheme": "exponential", "compare_with.scheme": "backward-euler"}
    )
    assert (
        chfdm.weak_order(alone, axis="time", output="alone").summary["time"]["reference"]
        == (exponential["reference"])
    )


def test_a_scheme_with_another_limit_keeps_its_error():
    config = small(**ROUGH | {"n": 8}, weak_order=LADDER, compare_with__scheme="backward-euler")
    ladder = chfdm.weak_order(config, axis="time", scheme=twice_the_noise).summary["time"]
    assert all(
        level["resolved"] and level["corrected"]["ci"][0] > 0.5 for level in ladder["levels"]
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"weak_order__time": {"m": [4], "reference": 64}, "compare_with__scheme": "crank-nicolson"},
        {"f": "90*(u^3 - u)", "weak_order__time": {"m": [6, 12], "reference": 3072}},
    ],
    ids=["one level", "levels that blow up"],
)
def test_without_an_estimate_of_the_bias_nothing_is_resolved(settings):
    config = small(**{"compare_with__scheme": "semi-implicit", "sigma": 0, "samples": 1} | settings)
    summary = chfdm.weak_order(config, axis="time").summary
    assert summary["time"]["reference"]["bias"] is None
    assert not any(level["resolved"] for level in summary["time"]["levels"])
    assert "cannot be estimated" in " ".join(summary["warnings"])


@pytest.mark.parametrize(
    ("of", "reliable"), [("integral(u*(x < 0.37))", False), ("integral(u*x)", True)]
)
def test_an_edge_that_every_grid_misplaces_makes_the_bias_unreliable(of, reliable):
    """Each grid here has the edge at 3/8, so every level is off by the same 0.005."""
    space = {"n": [8, 16, 32], "reference": 64}
    config = small(
        boundary="neumann", length=1, u0=1, sigma=0, samples=100, weak_order__space=space
    )
    ladder = chfdm.weak_order(config, of=of, axis="space").summary["space"]
    assert ladder["reference"]["bias"]["reliable"] == reliable


def test_the_bias_is_covered_on_random_linear_problems():
    problems = (random_problem(seed) for seed in range(500, 520))
    covered = [
        next(checks(chfdm.load_config(config, {"samples": 128}), axis)).covers
        for config, axis in problems
        if config.scheme != "crank-nicolson" and config.laplacian != "spectral"
    ]
    assert stats.binomtest(sum(covered), len(covered), 0.95, alternative="less").pvalue > 1e-4


def test_the_calibrations_closed_form_agrees_with_dense_matrices():
    found = exact_mean(small(**ROUGH), 32, 8, "backward-euler")
    assert found == pytest.approx(mean_square(8, "backward-euler"), rel=1e-9)


@pytest.mark.parametrize(("scheme", "warns"), [("crank-nicolson", True), ("semi-implicit", False)])
def test_a_strong_error_that_is_the_references_is_named(scheme, warns):
    config = small(sigma=0, samples=1, scheme=scheme, compare_with__scheme="backward-euler")
    summary = chfdm.strong_order(config, axis="time").summary
    assert ("The rest is the reference's bias" in " ".join(summary["warnings"])) == warns
    assert "Its own error is part of every error" in summary["notes"][0]


@pytest.mark.parametrize("study", [StrongOrder, WeakOrder])
@pytest.mark.parametrize(
    ("noise", "ratio", "advice"),
    [("conservative", 16, "of 4096 or more"), ("conservative", 256, None), ("white", 16, None)],
)
def test_a_reference_is_judged_by_the_order(study, noise, ratio, advice):
    time = {"m": [2, 4, 8, 16], "reference": 16 * ratio}
    found = study(small(n=64, noise=noise, strong_order__time=time), ("time",)).warnings()
    assert [advice in text for text in found if "too close" in text] == ([True] if advice else [])


def test_a_reference_is_judged_by_a_slow_measured_order():
    def slow(u, kick, step):
        return u + step.tau**1.2

    warnings = chfdm.strong_order(small(sigma=0), axis="time", scheme=slow).summary["warnings"]
    assert "The measured order is 0.2 at most" in " ".join(warnings)


def test_every_ladder_says_when_it_leaves_the_regime_of_its_order():
    def in_space(**settings):
        return " ".join(WeakOrder(small(**settings), ("space",)).warnings())

    assert "climbs from 1 towards 2" in in_space(noise="conservative")
    assert "climbs" not in in_space(noise="conservative", m=4096) + in_space()
    own = chfdm.strong_order(small(n=4, f=0), axis="time", scheme=backward_euler).summary
    assert "leaves the stiff regime" in " ".join(own["warnings"]) and own["time"]["theory"] is None


@pytest.mark.parametrize(
    ("settings", "has_limit"),
    [({"equation": "allen-cahn"}, False), ({"noise": "conservative"}, False), ({}, True)],
)
def test_an_energy_without_a_limit_has_no_order_in_space(settings, has_limit):
    summary = chfdm.weak_order(small(**settings, m=256), of="2*energy", axis="space").summary
    assert ("has no limit" not in " ".join(summary["warnings"])) == has_limit
    assert (summary["space"]["reference"]["bias"] is not None) == has_limit
    assert has_limit or (summary["space"]["order"], summary["space"]["reliable"]) == (None, False)


@pytest.mark.parametrize(
    ("settings", "axis", "released", "renamed"),
    [
        ({"laplacian": "spectral"}, None, "1dbefcaba0ec", True),
        ({}, None, "fb40d8ab0880", False),
        ({"laplacian": "spectral", "noise": "white"}, None, "9b8c5173c4b2", False),
        ({"laplacian": "spectral", "sigma": 0}, None, "369c8d25a7d5", False),
        ({"compare_with": {"laplacian": "spectral"}}, "space", "3f0d244d8809", True),
        ({"compare_with": {"laplacian": "spectral"}}, "time", "5b80973fabe2", False),
        ({"compare_with": {"scheme": "exponential"}}, "time", "2ada02a13820", False),
    ],
)
def test_only_samples_without_the_spectral_divergence_lose_their_names(
    settings, axis, released, renamed
):
    config = {"n": 8, "m": 16, "T": 0.25, "sigma": 1, "u0": 0, "samples": 2}
    config |= {"noise": "conservative"} | settings
    result = chfdm.weak_order(config, axis=axis) if axis else chfdm.simulate(config)
    assert (released not in Path(result.path).name) == renamed
