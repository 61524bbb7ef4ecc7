"""Errors that all levels share, which their differences cannot show, against exact answers."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import chfdm_cli as chfdm
from calibration.gaussian_field import GaussianField, Steps
from calibration.gibbs_law import gibbs_marginal
from calibration.laws import Law
from calibration.problems import Problem
from calibration.tolerance import Outcome, answered, outcome, report
from tests.support import ROOT, run_json, small, z_limit

LINEAR = {"n": 8, "m": 8, "T": 0.25, "f": 0, "sigma": 1, "u0": "sin(x)", "samples": 8}
HEAT = {"equation": "allen-cahn"}
AT_REST = HEAT | {"f": "u^3 - u", "boundary": "neumann", "length": 1, "u0": 1}
PLANE = {"dimension": 2, "boundary": "neumann", "length": 1}
DECAY = np.exp(-0.25)  # of sin x, under either equation
BEYOND_CHANCE = z_limit() / 1.96  # times a 95% bound
FIELD = GaussianField(
    equation="cahn-hilliard",
    boundary="dirichlet",
    dimension=1,
    length=np.pi,
    kappa=1,
    mobility=1,
    slope=0,
    T=0.25,
    noise="white",
    spectrum=("power", 0),
    in_space=Steps(),
    in_time=Steps(),
    start=Steps((0.0,)),
    wave=0,
)


def normal_law(x, **changes):
    mean, std = DECAY * np.sin(x), np.sqrt(replace(FIELD, **changes).at((x,))[1])
    y = mean + std * np.linspace(-9, 9, 40_001)
    return Law(y, norm.pdf(y, mean, std))


def mean_of(function, law):
    return np.trapezoid(function(law.y) * law.pdf, law.y)


def solved(settings, of, tolerance, truth, budget=1e10):
    summary, error = answered(
        Problem(LINEAR | settings, of, tolerance, truth, ()), tolerance, budget
    )
    return summary, error, summary["error" if of else "l1_error"]


@pytest.mark.parametrize(
    ("settings", "of", "truth"),
    [
        (AT_REST, "integral(u*(x < 0.37))", 0.37),
        (AT_REST, "integral((u - (x < 0.37))^2)", 0.63),
        ({}, "integral(u > 0.5)", np.pi - 2 * np.arcsin(0.5 / DECAY)),
        ({}, "maximum(u*(x < 1))", DECAY * np.sin(1)),
        (HEAT | {"u0": "x < 1", "T": 1e-3}, "at(1.05)", norm.sf(0.05 / np.sqrt(2e-3))),
        (HEAT | {"u0": "sin(x) + 0.01*sin(2*x)"}, "maximum(u)", 0.7788355),
        (HEAT | {"u0": "-sin(x) - 0.01*sin(2*x)"}, "minimum(u)", -0.7788355),
        ({}, "at(pi) > 0", 0),
        (AT_REST, "integral(10*(hypot(x - 0.3, 0) < 3e-6))", 6e-5),
        (PLANE | {"u0": "(x < 0.3)*(y < 0.3)"}, "mass", 0.09),
        (PLANE | {"u0": "hypot(x - 0.4, y - 0.5) < 0.3"}, "mass", 0.09 * np.pi),
    ],
)
def test_a_jump_or_a_peak_between_the_nodes_keeps_its_place(settings, of, truth):
    summary, error, _ = solved(settings | {"sigma": 0}, of, 2e-6, truth)
    assert summary["reached"] and error < 2e-6


@pytest.mark.parametrize("weight", ["(x < 1)", "(1 - tanh((x - 1)/1e-5))/2"])
def test_so_does_the_edge_of_a_weight_when_there_is_noise(weight):
    summary, error, stated = solved({}, f"integral(u*{weight})", 1e-3, DECAY * (1 - np.cos(1)))
    assert summary["reached"] and error < BEYOND_CHANCE * stated


@pytest.mark.parametrize(
    ("settings", "x", "tolerance", "changes"),
    [
        ({"sigma": "t < 0.12"}, 1, 1e-3, {"in_time": Steps((1, 0), (0.12,))}),
        ({"sigma": "x < 1.5"}, 1, 1e-3, {"in_space": Steps((1, 0), (1.5,))}),
        ({}, 0.01, 4e-3, {}),
        (
            HEAT | {"noise": "coloured", "spectrum": "exp(-lambda/1e4)"},
            1,
            1e-3,
            HEAT | {"noise": "coloured", "spectrum": ("cut-off", 1e4)},
        ),
    ],
)
def test_a_density_counts_jumps_and_fine_scales(settings, x, tolerance, changes):
    """Each sample is the exact law of its grid, so there is no sampling error to allow for."""
    settings = settings | {"density": {"x": x}}
    summary, error, stated = solved(settings, None, tolerance, normal_law(x, **changes))
    assert summary["reached"] and error < stated


def test_a_mean_near_a_wall_counts_the_modes_that_reach_it():
    truth = np.sqrt(2 / np.pi * replace(FIELD, **HEAT).at((0.005,))[1])
    summary, error, stated = solved(HEAT | {"u0": 0}, "abs(at(0.005))", 5e-3, truth)
    assert truth == pytest.approx(0.040, abs=5e-4)
    assert summary["reached"] and error < BEYOND_CHANCE * stated


def test_a_nonlinear_density_agrees_with_its_gibbs_law():
    law = gibbs_marginal(lambda u: u**4 / 4 - u**2 / 2, 2, 1, "dirichlet", 2, 1)
    settings = HEAT | {"f": "u^3 - u", "length": 2, "T": 3, "u0": 0, "density": {"x": 1}}
    summary, error, stated = solved(settings, None, 6e-3, law)
    assert law.at(0.0) == pytest.approx(0.7228, abs=1e-4)
    assert summary["reached"] and error < BEYOND_CHANCE * stated


@pytest.mark.parametrize(
    ("of", "function"),
    [
        ("max(at(1) - 1.8, 0)", lambda y: np.maximum(y - 1.8, 0)),
        ("1 + tanh(500*(at(1) - 1.8))", lambda y: 1 + np.tanh(500 * (y - 1.8))),
        ("at(1) > 1.8", lambda y: y > 1.8),
    ],
)
def test_an_event_that_no_sample_has_met_is_allowed_for(of, function):
    summary, error, stated = solved({}, of, 1e-5, mean_of(function, normal_law(1)), budget=1e7)
    assert not summary["reached"] and error < stated
    assert "rare events" in summary["warnings"][-1]


def test_a_scale_that_the_budget_cannot_resolve_is_counted_and_named():
    settings = {"sigma": "x < 1.5 + 0*t", "density": {"x": 1}}  # no average takes a moving jump
    truth = normal_law(1, in_space=Steps((1, 0), (1.5,)))
    summary, error, stated = solved(settings, None, 1e-3, truth, budget=3e7)
    assert not summary["reached"] and 1e-3 < error < stated
    assert summary["l1_error_parts"]["resolution"] > error / 2
    assert "largest part" in summary["warnings"][-1]


def test_an_answer_that_round_off_decides_is_not_called_reached():
    """sin 2x decays to 1e-35, far under the round-off in the slower mode sin x."""
    settings = HEAT | {"sigma": 0, "u0": "sin(2*x)", "T": 20}
    summary, error, stated = solved(settings, "integral(u > 0)", 1e-3, np.pi / 2, budget=1e7)
    assert not summary["reached"] and error < stated


def test_a_series_that_leaves_the_range_of_f_is_refused_by_name():
    config = small(f="log(u/(1 - u))", boundary="neumann", sigma=0, u0="0.05 + 0.9*(x < 1)")
    with pytest.raises(chfdm.InputError, match="beside a jump"):
        chfdm.expect(config, tolerance=1e-2)


def test_a_tolerance_gives_the_problems_own_warnings():
    with pytest.warns(chfdm.ChfdmWarning, match=r"f\(0\) = 1 is not zero"):
        chfdm.expect(small(f="u + 1"), tolerance=0.1, progress=False)


def test_a_larger_budget_is_not_served_the_smaller_ones_answer():
    paths = {chfdm.expect(small(sigma=0, expect__budget=b), tolerance=0.1).path for b in (1e6, 1e9)}
    assert len(paths) == 2


def test_a_wrong_answer_of_a_release_opens_and_is_not_served_again():
    (released,) = (ROOT / "tests" / "data" / "corrected").glob("expect-*.h5")
    Path("outputs/wrong").mkdir(parents=True)
    stored = shutil.copy(released, "outputs/wrong")
    found = run_json("expect", stored, "--no-plot")
    assert Path(found["file"]).parent == Path(stored).parent
    assert found["value"] == pytest.approx(0.37, abs=1e-7)
    assert chfdm.open_result(stored).summary["value"] == pytest.approx(0.375)


@pytest.mark.parametrize("seed", [2, 3, 9, 17])
def test_a_few_of_the_calibrations_random_problems(seed):
    found = outcome(seed)
    assert found.error < BEYOND_CHANCE * found.stated


@pytest.mark.parametrize(
    ("count", "reached", "error", "misses"),
    [(0, True, 0, 0), (1, True, 2.1, 1), (6, True, 1.1, 2), (20, False, 0.1, 1), (10, False, 3, 1)],
)
def test_the_calibration_fails_on_wrong_answers_and_on_refusals(count, reached, error, misses):
    right = Outcome(0, (), False, tolerance=1, reached=True, stated=1, error=0.3)
    assert (
        report([right] * (100 - count) + [replace(right, reached=reached, error=error)] * count)[1]
        == misses
    )
