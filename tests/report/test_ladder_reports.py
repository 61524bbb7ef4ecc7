"""Names, corrected errors and warnings, as a reader meets them."""

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.studies.strong_order.diagnoses import too_coarse
from tests.report.drawn import drawn
from tests.support import invoke, refusal, run_json, small, write_config


def test_names_that_differ_only_in_case_are_shown_as_typed():
    config = write_config(parameters__E=1, parameters__W=2, f="W*u^3 - e^(-E)*u")
    arguments = "--of", "integral(W*e^(-E)*u)", "--axis", "time", "--no-plot"
    shown = invoke("weak-order", config, *arguments).stdout
    assert "f = W*u^3 - e^(-E)*u" in shown and "of integral(W*e^(-E)*u)" in shown


def test_the_weak_order_figure_draws_the_corrected_errors():
    result = chfdm.weak_order(small(sigma=0, samples=1), axis="time")
    drawing = drawn(result)
    (axes,) = drawing.figure.axes
    (series,) = (one for one in axes.containers if "corrected" in one.get_label())
    errors = [level["corrected"]["error"] for level in result.summary["time"]["levels"]]
    assert np.array_equal(series[0].get_ydata(), np.abs(errors)) and not drawing.faults()


@pytest.mark.parametrize(
    ("vary", "title"),
    [
        ({"seed": [0, 1]}, "Weak error of mass in time against m = 16, at n = 8 × 4, by seed"),
        ({"n": [[8, 4], [8, 6]]}, "Weak-order, by n"),
    ],
)
def test_a_sweeps_caption_names_only_a_grid_that_all_its_runs_have(vary, title):
    settings = {"dimension": 2, "n": [8, 4], "m": 4, "T": 0.1, "u0": "x*y", "sigma": 0}
    settings["weak_order"] = {"time": {"m": [2, 4], "reference": 16}, "of": "mass"}
    sweep = chfdm.weak_order(chfdm.load_config(settings | {"samples": 1}), axis="time", vary=vary)
    assert title in invoke("table", sweep.path).stdout


@pytest.mark.parametrize(
    ("settings", "warns"),
    [
        ({"noise": "conservative"}, True),
        ({"equation": "allen-cahn"}, True),
        ({"equation": "allen-cahn", "sigma": "0*u"}, False),
        ({}, False),
    ],
)
def test_simulate_warns_of_an_energy_that_has_no_limit(settings, warns):
    config = write_config(**settings, observables__twice="2*energy", observables__total="mass")
    warnings = run_json("simulate", config, "--no-plot")["warnings"]
    named = [warning.split()[0] for warning in warnings if "no limit" in warning]
    assert named == (["twice"] if warns else [])


@pytest.mark.parametrize(("axis", "kappa"), [("space", 1e-3), ("time", 1)])
def test_a_ladder_is_judged_by_the_slope_of_f_where_u_goes(axis, kappa):
    def is_too_coarse(**changes):
        potential = "u^2*(1-u)^2 - 0.05*u^3*(6*u^2 - 15*u + 10)"  # f′ > −1.1 in [0, 1]
        settings = {"equation": "allen-cahn", "boundary": "neumann", "potential": potential}
        settings |= {"n": 16, "m": 16, "T": 1, "sigma": 0, "u0": "x < 1", "samples": 1}
        config = chfdm.load_config(settings | changes)
        return too_coarse(config, axis, [config.grid] * 2, 1)

    assert not is_too_coarse()
    assert is_too_coarse(kappa=kappa, m=2)


@pytest.mark.parametrize(
    ("typed", "values"),
    [
        ("seed=0..3", [0, 1, 2, 3]),
        ("seed=2:1", [2, 1]),
        ("kappa=0.5..2.5", [0.5, 1, 1.5, 2, 2.5]),
    ],
)
def test_a_range_in_another_notation_gets_a_line_that_works(typed, values):
    config = write_config()
    advised = refusal("simulate", config, "--vary", typed).split('write --vary "')[1].split('"')[0]
    runs = run_json("simulate", config, "--vary", advised, "--no-plot")["runs"]
    assert [value for run in runs for value in run["settings"].values()] == values
