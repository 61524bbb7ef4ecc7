"""`expect` and `density --tolerance`, against series and a separate solver's limit."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import chfdm_cli as chfdm
from calibration.tolerance import in_memory
from chfdm_cli.estimators.multilevel.correction import Correction
from chfdm_cli.estimators.multilevel.extrapolation import Rates, extrapolate
from chfdm_cli.estimators.multilevel.hierarchy import Hierarchy
from chfdm_cli.studies.multilevel.density import Density
from chfdm_cli.studies.multilevel.search import Search
from tests.runner.test_cluster import IN_PROCESS
from tests.series import linear_law, linear_square
from tests.support import (
    BOUNDARIES,
    LINEAR,
    NOISES,
    contents,
    example,
    invoke,
    member,
    refusal,
    run_json,
    small,
    write_config,
    z_limit,
)

HEAT = {"equation": "allen-cahn", "f": 0, "length": 1, "kappa": 0.1, "sigma": 1, "u0": 0, "T": 0.1}
QUIET = {"workers": 1, "progress": False}
BEYOND_CHANCE = z_limit() / 1.96  # times a 95% bound


def distance(result, mean, std):
    return np.trapezoid(np.abs(result["pdf"] - norm.pdf(result["y"], mean, std)), result["y"])


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_linear_density_is_within_its_tolerance_of_the_series(boundary, noise):
    config = member(**LINEAR, boundary=boundary, noise=noise)
    result = chfdm.density(config, x=1, tolerance=3e-3, **QUIET)
    assert result.summary["reached"]
    assert distance(result, *linear_law(config, 1.0)) < 3e-3


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_each_path_of_a_level_has_independent_standard_normals(boundary, noise):
    problem = member(boundary=boundary, noise=noise).problem
    coupling = Hierarchy(problem, 0.01, 4, 1, 1.0, 0.5).coupling(1, seed=0)
    chunks = list(coupling.chunks(np.arange(4096)))
    for index, grid in enumerate(coupling.grids):
        normals = np.concatenate([chunk for own, chunk in chunks if own == index])
        used = normals[:, -256:, problem.noise.used_cells(grid)[0][0]]
        rows = used.transpose(1, 3, 0, 2).reshape(4096, -1)
        gaps = rows.T @ rows / 4096 - np.eye(rows.shape[1])
        assert np.abs(gaps).max() < z_limit(gaps.size) * np.sqrt(2 / 4096)


def test_the_heat_equation_gives_its_published_limit():
    summary = chfdm.expect(small(**HEAT), tolerance=3e-3, **QUIET).summary
    assert linear_square(small(**HEAT)) == pytest.approx(0.348942, abs=5e-6)
    assert summary["reached"] and summary["extrapolated"] == [1]
    assert abs(summary["value"] - 0.348942) < BEYOND_CHANCE * summary["error"]
    parts = summary["error_parts"].values()
    assert max(parts) <= summary["error"] <= sum(parts)


def test_the_example_agrees_with_a_separate_solver():
    """Its figures are from exponential steps up to m = 256, with standard errors of 1.1e-4."""
    result = chfdm.density(example(), x=1.57, tolerance=4e-3, plot=True, **QUIET)
    known = [0.00763, 0.08317, 0.25095, 0.51055, 0.77060, 0.93351, 0.99058]
    found = np.interp([-0.2, 0.2, 0.5, 0.8, 1.1, 1.4, 1.7], result["y"], result["cdf"])
    assert np.abs(found - known).max() < 4e-3 / 2 + z_limit(7) * 1.1e-4
    assert np.all(result["pdf_low"] <= result["pdf"]) and result.plots[0].exists()


def test_the_first_energy_is_that_of_u0():
    summary = chfdm.expect(small(), of="energy", t=0, tolerance=1e-6, **QUIET).summary
    assert summary["value"] == pytest.approx(3 * np.pi / 32, abs=1e-6)


def test_a_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, **IN_PROCESS) as cluster:
        there = chfdm.density(small(), tolerance=0.05, scheduler=cluster, output="there")
    assert contents(there.path) == contents(chfdm.density(small(), tolerance=0.05, **QUIET).path)


def test_a_plane_goes_through_the_same_code():
    config = small(dimension=2, f="-u", sigma=0, u0="sin(x)*sin(y)")
    summary = chfdm.expect(config, of="at(1, 2)", tolerance=1e-3, **QUIET).summary
    assert abs(summary["value"] - np.sin(1) * np.sin(2) * np.exp(-0.25 * (4 - 2))) < 1e-3


def test_a_feature_that_the_first_grids_would_miss_is_counted():
    config = small(**HEAT | {"sigma": 0, "kappa": 1e-5, "u0": "sin(pi*x) + 0.2*sin(128*pi*x)"})
    value = chfdm.expect(config, tolerance=1e-4, **QUIET).summary["value"]
    assert abs(value - linear_square(config)) < 1e-4


@pytest.mark.parametrize("x", [2e-3, 2e-4, 1e-5])
def test_a_variance_that_the_levels_mostly_miss_is_not_understated(x):
    """This near a wall, u has the variance x/2 of a Brownian bridge, to within 1%."""
    config = small(equation="allen-cahn", f=0, sigma=1, u0=0, expect__budget=1e7)
    summary = chfdm.expect(config, of=f"at({x})^2", tolerance=x / 4, **QUIET).summary
    assert abs(summary["value"] - x / 2) < summary["error"] and not summary["reached"]


def test_a_stiff_problem_starts_from_stable_steps():
    config = small(**HEAT | {"f": "400*u", "sigma": 0, "u0": "1e8*sin(pi*x)", "T": 0.05})
    summary = chfdm.expect(config, of="at(0.5)", tolerance=1e-2, **QUIET).summary
    exact = 1e8 * np.exp(-0.05 * (400 + 0.1 * np.pi**2))
    assert summary["reached"] and abs(summary["value"] - exact) < 1e-2


@pytest.mark.parametrize("order", [1, 0.6, 0.25])
def test_a_slower_rate_than_expected_is_not_understated(order):
    terms = 2.0 ** (-order * np.arange(6))
    levels = [Correction.of(np.array([[term]]), np.ones(1, int), 0) for term in terms]
    limit = extrapolate(levels, Rates((1.0,), 1.5))
    assert abs(limit.estimate.value[0] - 1 / (1 - 2**-order)) <= limit.error + 1e-12
    assert bool(limit.orders) == (order > 0.5)


def test_a_tighter_tolerance_extends_the_levels_and_history_changes_no_number():
    loose = chfdm.density(small(), tolerance=2e-2, **QUIET)
    kept = contents(loose.path)
    tight = chfdm.density(small(), tolerance=8e-3, **QUIET)
    assert 0 < tight.computed < tight.samples and contents(loose.path) == kept
    fresh = chfdm.density(small(n=4, m=2), tolerance=8e-3, output="fresh", workers=2)
    assert contents(fresh.path) == contents(tight.path)
    assert chfdm.density(small(), tolerance=8e-3, **QUIET).computed == 0


def test_a_tolerance_out_of_reach_gives_the_best_answer_so_far():
    config = write_config(**HEAT)
    best = run_json("expect", config, "--tolerance", 5e-3, "--no-plot")
    outcome = invoke("expect", config, "--tolerance", 1e-9, "--set", "expect.budget=1e7", "--json")
    found = json.loads(outcome.stdout)
    assert (outcome.exit_code, found["reached"]) == (1, False)
    assert 1e-9 < found["error"] <= best["error"] and "out of reach" in outcome.stderr


def test_a_new_level_with_few_samples_does_not_spoil_the_best_answer_so_far(monkeypatch):
    # From the coarsest grid, the run ends soon after it has added a level.
    monkeypatch.setattr("chfdm_cli.studies.multilevel.design._MOST_WORK_FOR_SKIPPING", 0)
    errors = []

    class Recorded(Search):
        def state_for(self, *arguments):
            state = super().state_for(*arguments)
            errors.append(state.error)
            return state

    quantity = Density(small(sigma="0.3 + 0.2*sin(u)", density__tolerance=1e-7))
    assert Recorded(quantity, in_memory()).run().error == min(errors) < errors[-1] / 2


def test_sweeps_and_dry_runs():
    arguments = ("expect", write_config(**HEAT), "--tolerance", 3e-2, "--vary", "kappa=0.1,0.2")
    forecast, sweep = run_json(*arguments, "--dry-run"), run_json(*arguments)
    assert forecast["file"] == sweep["file"] and forecast["node_steps"] > 0 and sweep["plots"]
    for run in sweep["runs"]:
        exact = linear_square(replace(small(**HEAT), **run["settings"]))
        assert abs(run["value"] - exact) < BEYOND_CHANCE * run["error"]
    assert "reached" in invoke("table", sweep["file"], "--format", "csv").stdout
    assert "yes" in invoke("table", sweep["file"]).stdout


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("expect --set equation=allen-cahn --set noise=conservative", "has no limit"),
        ("density --set u0=rand()", "drawn anew"),
        ("expect --of energy --set noise=conservative", "without bound"),
        ("density --method kde", "biased"),
        ("density --converge", "chooses another"),
        ("density --x 0", "point mass"),
        ("density --set sigma=0", "point mass"),
        ("density --set sigma=1e-6 --set density.budget=1e9", "no tolerance is within reach"),
        ("expect --set kappa=1e-30", "no tolerance is within reach"),
    ],
)
def test_what_has_no_answer_is_refused(arguments, reason):
    assert reason in refusal(*arguments.split(), "--tolerance", 0.1)


def test_a_scheme_of_the_users_own_is_refused():
    with pytest.raises(chfdm.InputError, match="chooses the scheme"):
        chfdm.expect(small(), tolerance=0.1, scheme=lambda u, kick, step: u + kick)
