"""Random parameters, and `save.noise`: what a set of pairs of input and solution needs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import chfdm_cli as chfdm
from chfdm_cli.runner.archives import side_by_side, write_archive
from chfdm_cli.studies.ensemble import Ensemble
from tests.support import member, refusal, small, write_config, z_limit

RANDOM = {
    "parameters": {"a": "randn()", "E": "rand()", "c": "2*a + E"},
    "u0": "a*sin(x) + E*sin(2*x)",
}


def test_each_sample_starts_from_its_own_stored_draws():
    result = chfdm.simulate(small(**RANDOM, m=1, samples=2000, save__times=[0], save__noise=True))
    a, e, x = result["parameter_a"], result["parameter_E"], result["x"]
    expected = np.outer(a, np.sin(x)) + np.outer(e, np.sin(2 * x))
    np.testing.assert_allclose(result["u"][:, 0], expected, atol=1e-14)
    np.testing.assert_allclose(result["parameter_c"], 2 * a + e, atol=1e-14)
    assert min(stats.kstest(a, "norm").pvalue, stats.kstest(e, "uniform").pvalue) > 1e-4
    others = np.corrcoef([a, e, *result["increments"][:, 0].T])[:2, 1:]
    assert np.abs(others[others < 1 - 1e-9]).max() < z_limit(others.size) / np.sqrt(2000)
    assert chfdm.open_result(result.path).config == result.config


def test_the_draws_are_the_same_on_every_grid_and_in_any_batch():
    draws = chfdm.simulate(small(**RANDOM))["parameter_a"]
    for settings in ({"n": 32, "m": 2}, {"samples": 1}, {"dimension": 2, "samples": 3}):
        result = chfdm.simulate(small(**RANDOM, **settings), output="other")
        np.testing.assert_allclose(result["parameter_a"], draws[: result.samples], rtol=1e-14)
    assert not np.isin(chfdm.simulate(small(**RANDOM, seed=1))["parameter_a"], draws).any()


def test_a_ladder_in_space_scales_each_error_by_the_draw():
    """The problem is linear and has no noise, so a sample's error is a times that of sin x."""
    linear = {"f": "-u", "sigma": 0}
    config = small(parameters={"a": "randn()"}, u0="a*sin(x)", **linear)
    a = chfdm.simulate(config)["parameter_a"]
    ours, plain = (
        chfdm.strong_order(one, axis="space").summary["space"] for one in (config, small(**linear))
    )
    size = np.mean(np.abs(a) ** config.strong_order.zeta) ** (1 / config.strong_order.zeta)
    for level, other in zip(ours["levels"], plain["levels"], strict=True):
        assert level["error"] == pytest.approx(size * other["error"], rel=1e-8)
    assert ours["theory"] == 2


def test_the_law_of_a_parameter_is_in_the_name():
    laws = ["rand()", "randn()", "2*rand()", "rand() + rand()"]
    assert len({chfdm.simulate(small(parameters={"a": law}), samples=1).path for law in laws}) == 4


@pytest.mark.parametrize(
    "setting",
    ["sigma=a", "f=a*u", "T=1+a", "length=a", "source=a", "observables.b=integral(a*u)"],
)
def test_only_u0_may_use_a_random_parameter(setting):
    message = refusal("simulate", write_config(**RANDOM), "--set", setting)
    assert f"{setting.partition('=')[0]}: the parameter a is random" in message


def test_a_tolerance_refuses_them_by_name():
    assert "random parameters" in refusal("expect", write_config(**RANDOM), "--tolerance", 0.1)


def test_parameters_cannot_explode():
    chain = {"p0": "rand()"} | {f"p{k + 1}": f"p{k}*p{k}" for k in range(60)}
    with pytest.raises(chfdm.InputError, match="more than 10,000 parts"):
        small(parameters=chain)


@pytest.mark.parametrize(
    "settings",
    [
        RANDOM,
        {"noise": "coloured"},
        {"dimension": 2, "n": [6, 4], "scheme": "semi-implicit"},
        {"dimension": 2, "n": 4, "noise": "conservative", "scheme": "semi-implicit"},
    ],
    ids=["line", "coloured", "rectangle", "faces"],
)
def test_solve_gives_the_stored_paths_back(settings):
    result = chfdm.simulate(member(samples=3, save__noise=True, save__every=1, **settings))
    later = chfdm.simulate(chfdm.load_config(result, {"start": result, "T": 0.375}))
    for one, steps in ((result, 16), (later, 8)):
        assert one["increments"].shape[:2] == (3, steps)
        np.testing.assert_array_equal(one["increments"], chfdm.increments(one, range(3)))
        np.testing.assert_allclose(chfdm.solve(one, one["increments"]), one["u"], atol=1e-11)


@pytest.mark.parametrize("goes_on", [False, True])
def test_stages_give_the_same_rows_and_stay_small(goes_on, monkeypatch, tmp_path):
    config = small(**RANDOM, samples=2, save__noise=True, save__times=[0.125], save__paths=0)
    if goes_on:
        earlier = chfdm.simulate(config)
        config = chfdm.load_config(config, {"start": earlier, "T": 0.5, "save.times": [0.2]})
    monkeypatch.setattr(Ensemble, "stage_bytes", 8 * 8 * 8 * 3)  # three steps of eight lanes
    study, progress, paths = Ensemble(config), None, []
    while progress or not paths:
        rows, progress = study.compute_stage(range(2), progress, 100)
        assert rows["increments"].nbytes <= study.stage_bytes
        paths.append(tmp_path / f"{len(paths)}.npz")
        write_archive(paths[-1], "", rows)
    whole, staged = study.compute(range(2)), side_by_side(paths)
    assert len(paths) > 1 and whole.keys() == staged.keys() == study.axes.keys() - {"path_u"}
    for name, values in whole.items():
        np.testing.assert_array_equal(staged[name][:], values)
    without = Ensemble(replace(config, save=replace(config.save, noise=False)))
    assert study.cost().stored_bytes - without.cost().stored_bytes >= whole["increments"][0].nbytes


def test_noise_that_cannot_fit_is_refused_at_once():
    settings = ["--set", "m=1e9", "--set", "n=65536", "--set", "save.noise=yes"]
    assert "save.noise" in refusal("simulate", write_config(), *settings)
    assert "neither true nor false" in refusal("simulate", write_config(), "--set", "save.noise=2")
