"""What is said of one path, of a run without noise, and of a conserved quantity."""

import re

import numpy as np
import pytest
import yaml

import chfdm_cli as chfdm
from chfdm_cli.config.load import example_text, example_titles
from chfdm_cli.report.figures.ensemble import ensemble_figure
from chfdm_cli.report.typesetting import Table
from chfdm_cli.studies.ensemble import Ensemble
from tests.support import invoke, small, write_config

HEAT = {"equation": "allen-cahn", "f": 0, "observables__square": "integral(u^2)"}
RING = {"boundary": "periodic", "noise": "conservative", "sigma": 0.1, "u0": "cos(2*x)"}


def heat_amplitude(n, m=16, T=0.25):
    """Of sin x, after m steps of backward Euler."""
    eigenvalue = (2 * n / np.pi * np.sin(np.pi / (2 * n))) ** 2
    return (1 + T / m * eigenvalue) ** -m


def numbers_after(word, text):
    (row,) = re.findall(rf"^  {word}  +(.*)", text, re.M)
    return [float(cell) for cell in row.split()]


@pytest.mark.parametrize(
    "settings",
    [
        {"sigma": 0, "samples": 1},
        {"sigma": 0, "samples": 40},
        {"sigma": "sqrt(2*kT)*u", "parameters__kT": 0, "samples": 3},
    ],
)
def test_a_run_without_noise_has_ten_digits_and_no_talk_of_samples(settings):
    outcome = invoke("simulate", write_config(**HEAT, **settings), "--no-plot")
    assert not re.search("sample|interval|std|seed|mean", outcome.output)
    peak = heat_amplitude(8)
    square = numbers_after("square", outcome.stdout)
    assert square == pytest.approx([np.pi / 2 * peak**2, np.pi / 2], rel=1e-9)
    assert numbers_after("0.25", outcome.stdout) == pytest.approx([0, peak, peak], rel=1e-9)


def test_a_sweep_without_noise_has_them_too():
    config = write_config(**HEAT, sigma=0, samples=1)
    shown = invoke("simulate", config, "--vary", "n=8,16", "--no-plot").output
    assert not re.search("sample|interval|std", shown)
    for n in (8, 16):
        assert numbers_after(n, shown)[2] == pytest.approx(heat_amplitude(n), rel=1e-9)


def test_one_noisy_path_shows_the_points_that_were_asked_for():
    config = write_config(samples=1, save__x=[1, 2])
    shown = invoke("simulate", config, "--no-plot").stdout
    assert "One path." in shown and "seed = 0" in shown and "std" not in shown
    u = chfdm.simulate(config)["u"].ravel()
    assert numbers_after(1, shown) + numbers_after(2, shown) == pytest.approx(u, rel=1e-5)


@pytest.mark.parametrize(
    ("settings", "conserves"),
    [
        ({}, True),
        ({"u0": "rand()"}, True),
        ({"u0": 0, "dimension": 2}, True),
        ({"u0": "1e-9*cos(2*x)", "sigma": 1e-10}, True),
        ({"noise": "white", "sigma": 1e-8}, False),
        ({"noise": "white", "sigma": 1e-20, "u0": 0}, False),
        ({"boundary": "dirichlet", "u0": 0}, False),
    ],
)
def test_only_what_the_equation_keeps_is_called_conserved(settings, conserves):
    kept = {"mass": "mass", "average": "integral(u)/length"}
    others = {"square": "integral(u^2)", "event": "maximum(u) > 9"}
    result = chfdm.simulate(small(**RING | settings, samples=3, observables=kept | others))
    for name, entry in result.summary["observables"].items():
        values = result[f"observable_{name}"]
        change = np.abs(values - values[:, :1]).max()
        assert entry["conserved_to"] == (change if conserves and name in kept else None)


def test_a_jump_or_a_steep_observable_does_not_pass_for_round_off():
    observables = {"jump": "integral(u > 0)", "steep": "exp(1e4*integral(u^2))"}
    result = chfdm.simulate(small(**RING | {"u0": 0}, samples=3, observables=observables))
    assert [one["conserved_to"] for one in result.summary["observables"].values()] == [None] * 2


def test_a_conserved_quantity_is_named_and_gets_no_panel():
    config = write_config(**RING, samples=1, observables={"total": "mass", "energy": "energy"})
    shown = invoke("simulate", config, "--no-plot").stdout
    assert "total is conserved to within" in shown and numbers_after("total", shown) == [0, 0]
    figure = ensemble_figure(chfdm.simulate(config))
    titles = [axes.get_title() for axes in figure.axes if axes.get_title()]
    assert titles == ["u(t, x)", "u at t = 0.25", "energy"]
    assert "total is conserved" in figure.get_suptitle()


@pytest.mark.parametrize("name", example_titles())
def test_no_shipped_example_opens_with_a_warning(name):
    assert Ensemble(chfdm.load_config(yaml.safe_load(example_text(name)))).warnings() == []


def test_columns_line_up_beside_wide_letters():
    lines = Table("", ["name", "value"], [["质量", 1], ["mass", 2]]).text().splitlines()
    assert lines[2:] == ["  质量  1", "  mass  2"]
