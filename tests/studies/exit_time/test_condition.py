"""Conditions that are refused, and conditions like them that must not be."""

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.studies.exit_time.direct import DirectExits
from tests.support import refusal, small, write_config

CONSERVED = {"boundary": "periodic", "noise": "conservative", "u0": "0.2 + sin(2*x)"}
NO_CONSTANT_MODE = CONSERVED | {"noise": "coloured", "spectrum": "1/lambda", "sigma": 1}
BARRIERS = {"f": "atanh(u) - 2*u", "u0": "sin(x)/2"}


def check(when, settings):
    DirectExits(small(**settings, exit_time__when=when)).check()


@pytest.mark.parametrize(
    ("when", "settings", "message"),
    [
        ("mass", {}, "no comparison"),
        ("(mass > 3) + 1", {}, "no comparison"),
        ("t > 0.1", {}, "does not depend on u"),
        ("mass > 1", {}, "holds at the start, where its sides are 1.97.* and 1,"),
        ("mass > 1 or at(1) > 5", {}, "holds at the start"),
        ("mass > -100", {"u0": "rand()"}, "holds at the start"),
        ("mass == 3", {}, "steps over an exact value"),
        ("integral(u^2) < 0", {}, "never below 0"),
        ("abs(mass) < -1 or mass^2 < -1", {}, "can never hold"),
        ("mass > 3 and t > 1", {}, "t ends at T = 0.25"),
        ("at(0) > 0.1", {}, r"at\(0\) is always 0"),
        ("at(pi) > 0.6", {"wall_value": "2*t"}, "between 0 and 0.5"),
        ("maximum(u) < -0.5", {}, "walls hold u at 0"),
        ("integral(u > 0) > 4", {}, "between 0 and 3.14"),
        ("energy < -1", {}, "energy is never below -0.687"),  # 7/8 of π, times F = −1/4
        ("maximum(u) > 1.5", BARRIERS, "barriers of f"),
        ("mass > 4", BARRIERS, "barriers of f"),
        ("mass > 1", CONSERVED, "conserve the mass"),
        ("integral(u/2) > 1", NO_CONSTANT_MODE, "conserve the mass"),
        ("mass > 1 and at(1) > 2", CONSERVED, "mass is always 0.628"),
        ("maximum(u) < 0.1", CONSERVED, "never below 0.2"),
        ("mass > 3", {"sigma": 0}, "no noise"),
        ("sqrt(-mass) > 1", {}, "NaN"),
    ],
)
def test_it_is_refused(when, settings, message):
    with pytest.raises(chfdm.InputError, match=message):
        check(when, settings)


@pytest.mark.parametrize(
    ("when", "settings"),
    [
        ("not 1 < mass < 3", {}),
        ("regions(u > 0.5) == 2", {}),
        ("integral(u > 0.5) == 0", {}),
        ("at(pi) > 0.4", {"wall_value": "2*t"}),
        ("energy < -0.6", {}),
        ("maximum(u) > 0.99", BARRIERS),
        ("mass > 1", CONSERVED | {"noise": "white"}),
        ("mass > 1", CONSERVED | {"source": "1 - u"}),
        ("mass > 1", NO_CONSTANT_MODE | {"sigma": "1 + 0.5*sin(u)"}),
        ("mass > 3", {"noise": "conservative"}),  # it crosses Dirichlet walls
        ("integral(x*u) > 5", CONSERVED),
        ("mass > 3", {"sigma": 0, "u0": "rand()"}),
    ],
)
def test_it_is_accepted(when, settings):
    check(when, settings)


def test_the_command_refuses_before_it_writes(tmp_path):
    assert "--when" in refusal("exit-time", write_config())
    assert "holds at the start" in refusal("exit-time", "config.yaml", "--when=mass>1", "--dry-run")
    assert "no comparison" in refusal("exit-time", "config.yaml", "--when", "mass")
    assert not (tmp_path / "outputs").exists()


def test_a_nan_on_the_way_fails_the_run_unless_the_path_has_left():
    config = small(equation="allen-cahn", T=2, m=128)
    with pytest.raises(chfdm.RunError, match=r"undefined for sample \d+ at t = "):
        chfdm.exit_time(config, "sqrt(mass) > 5")
    rows = [
        DirectExits(chfdm.load_config(config, {"exit_time.when": when})).compute(range(16))
        for when in ("sqrt(mass + 1) < 1.5", "mass < 1.25")
    ]
    np.testing.assert_array_equal(rows[0]["exit_time"], rows[1]["exit_time"])


def test_random_starts_that_have_already_left_are_counted_and_named():
    with pytest.warns(chfdm.ChfdmWarning) as caught:
        result = chfdm.exit_time(small(u0="randn()"), "mass > 0.5", plot=False)
    count = np.sum(result["exit_time"] == 0)
    assert count and f"at the start for {count} of 40" in str([one.message for one in caught])


def test_an_observable_is_known_by_its_name_and_keeps_it():
    config = small(observables__Size="integral(u^2) - 1", exit_time__when="2*Size > 3e0")
    spelt_out = small(exit_time__when="2*(integral(u^2) - 1) > 3")
    assert DirectExits(config).identity() == DirectExits(spelt_out).identity()
    assert "2*Size > 3e0" in config.to_yaml() and chfdm.load_config(config) == config
