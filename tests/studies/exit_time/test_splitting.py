"""`exit-time --method splitting`, as a user meets it."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import chfdm_cli as chfdm
from calibration.exit_chain import allen_cahn_chain
from chfdm_cli.errors import ChfdmWarning, InputError, RunError
from chfdm_cli.studies.base import joined
from chfdm_cli.studies.exit_time.splitting import SplittingExits
from tests.support import refusal, run_json, small, standard_error, z_limit

WELLS = {
    "equation": "allen-cahn",
    "n": 2,
    "length": 2,
    "kappa": 0.1,
    "f": "u^3 - 1.2*u",
    "u0": -1,
    "sigma": 0.25,
    "T": 16,
    "m": 160,
    "scheme": "semi-implicit",
    "samples": 1,
}


def wells(when="mass > 0.2", particles=128, samples=32, **settings):
    section = {"when": when, "method": "splitting", "particles": particles, "samples": samples}
    return chfdm.load_config(WELLS | settings | {"exit_time": section})


def summary_of(config):
    study = SplittingExits(config)
    study.check()
    return study.reduce(study.compute(range(study.samples))).summary


def chain(sigma):
    return allen_cahn_chain(
        lambda u: u**3 - 1.2 * u, sigma, tau=0.1, start=-1, lower=-2.6, upper=0.2, kappa=0.1
    )


def is_near(summary, name, exact):
    return abs(summary[name] - exact) < z_limit(5) * standard_error(summary[f"{name}_ci"])


def test_the_command_gives_the_chance_its_curve_and_the_rate(tmp_path):
    (tmp_path / "wells.yaml").write_text(wells().to_yaml())
    summary, exact = run_json("exit-time", "wells.yaml"), chain(0.25)
    assert (summary["method"], summary["samples"], summary["warnings"]) == ("splitting", 32, [])
    assert is_near(summary, "probability", exact.cdf(160))
    assert is_near(summary, "rate", exact.rate)
    assert [summary[key] for key in ("mean", "mean_ci", "median", "median_ci")] == [None] * 4
    result = chfdm.open_result(summary["file"])
    assert (result["time"][-1], result["cdf"][-1]) == (16, summary["probability"])
    assert np.all((result["cdf_low"] <= result["cdf"]) & (result["cdf"] <= result["cdf_high"]))
    assert np.all(result["cdf_high"] > 0)


def test_a_censored_mean_is_not_quoted():
    summary = summary_of(wells(sigma=0.7, particles=32))
    assert is_near(summary, "probability", chain(0.7).cdf(160))
    assert summary["mean"] is None


def test_an_exit_that_is_not_rare_has_a_mean_and_a_median():
    summary, exact = summary_of(wells(sigma=0.7, particles=32, T=160, m=1600)), chain(0.7)
    assert is_near(summary, "rate", exact.rate)
    assert is_near(summary, "median", exact.median)
    assert is_near(summary, "mean", exact.mean)


@pytest.mark.parametrize(
    "settings",
    [
        {"u0": "sin(x) + 0.1*randn()"},
        {"scheme": "exponential-2", "mobility": "1 + 0.1*u^2", "source": "t", "wall_value": "t"},
        {"scheme": "semi-implicit", "sigma": "1 + 0.2*u", "interpretation": "stratonovich"},
        {"scheme": "exponential", "dimension": 3, "n": [2, 3, 4], "u0": 0, "sigma": 6},
    ],
)
def test_a_replica_is_the_same_in_any_batch(settings):
    section = {"when": "mass > 4", "method": "splitting", "particles": 6}
    if "dimension" in settings:
        section["when"] = "mass > 16"
    study = SplittingExits(small(m=20, exit_time=section, **settings))
    together = study.compute(range(3))
    apart = joined([study.compute(range(1)), study.compute(range(1, 3))])
    assert together["iterations"].min() > 0
    for name, rows in together.items():
        np.testing.assert_array_equal(rows, apart[name])


def test_no_path_is_held_in_memory():
    n, m, particles = 64, 2000, 64
    study = SplittingExits(wells("mass > 0", particles, n=n, sigma=0.25, T=20, m=m))
    study.prepare()
    tracemalloc.start()
    rows = study.compute(range(1))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert rows["iterations"][0] > 0
    assert peak < 8 * n * m * particles / 4


def test_a_poor_score_is_warned_of():
    """The same event as `mass > 0.2`, with a score that rises and falls on the way."""
    wavy = "where(mass > 0.2, 1, min(-1e-9, mass - 0.2 + sin(14*mass)/3)) > 0"
    settings = {"sigma": 0.21, "T": 8, "m": 80}
    poor, good = summary_of(wells(wavy, **settings)), summary_of(wells(**settings))
    assert "a few replicas decide the answer" in poor["warnings"][0]
    assert not poor["probability_reliable"]
    assert good["probability_reliable"]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"when": "mass > 50", "m": 8, "T": 1, "particles": 8}, "Every replica died out"),
        ({"when": "regions(u > 0.5) >= 1", "sigma": 0.1}, "only in jumps"),
    ],
)
def test_a_condition_out_of_reach_ends_with_a_bound(settings, said):
    config = wells(samples=2, **settings)
    summary = summary_of(config)
    assert said in summary["warnings"][-1]
    assert summary["probability"] == 0
    assert summary["probability_ci"][1] == pytest.approx(
        1 - 0.025 ** (1 / (2 * config.exit_time.particles))
    )


def test_a_replica_ends_when_its_iterations_run_out():
    study = SplittingExits(wells(sigma=0.1, samples=2))
    replicas = replace(study.splitting(), most_iterations=3).run(range(2))
    assert "stopped after 3 levels" in study.reduce(vars(replicas)).summary["warnings"][-1]


def test_one_replica_has_no_interval():
    with pytest.warns(ChfdmWarning, match="so few replicas"):
        summary = chfdm.exit_time(wells(samples=1)).summary
    assert summary["probability"] > 0
    assert summary["probability_ci"] is None


def test_a_path_may_blow_up_after_its_exit():
    settings = {"f": "0.8*u - u^3", "u0": 0, "sigma": 0.3, "T": 8, "m": 40, "particles": 16}
    summary = summary_of(wells("abs(mass) > 3", samples=4, **settings))
    assert 0 < summary["probability"] < 0.25


@pytest.mark.parametrize("when", ["mass > 0 and at(1) > 0", "mass > 0 or t > 9", "not mass < 0"])
def test_a_condition_without_a_score_is_refused(when, tmp_path):
    (tmp_path / "wells.yaml").write_text(wells(when).to_yaml())
    assert "is not one comparison" in refusal("exit-time", "wells.yaml")


def test_more_particles_than_a_seed_has_noise_for_are_refused():
    with pytest.raises(InputError, match="Use at most 32 replicas"):
        SplittingExits(wells(particles=2**20, samples=33)).check()


def test_an_undefined_score_is_an_error():
    with pytest.raises(RunError, match="is undefined for sample 0"):
        summary_of(wells("sqrt(mass + 1.1) > 1.2", samples=1))


def semi_implicit(u, kick, step):
    return step.apply(lambda lam: 1 / (1 + 0.1 * step.tau * lam), u + kick - step.tau * step.f(u))


def with_memory(u, kick, step):
    step.memory["last"] = u
    return semi_implicit(u, kick, step)


@pytest.mark.filterwarnings("ignore::chfdm_cli.errors.ChfdmWarning")
def test_a_users_scheme_is_branched_unless_it_has_a_memory():
    config = wells(particles=16, samples=2, T=4, m=40, sigma=0.35)
    ours, theirs = chfdm.exit_time(config), chfdm.exit_time(config, scheme=semi_implicit)
    assert theirs.summary["probability"] == pytest.approx(ours.summary["probability"])
    assert ours.summary["probability"] > 0
    with pytest.raises(InputError, match=r"with_memory uses step\.memory"):
        chfdm.exit_time(config, scheme=with_memory)
