import json
import math
import shutil

import numpy as np
import pytest

import chfdm_cli as chfdm
from calibration import evidence, faults
from calibration.faults import FAULTS
from chfdm_cli.exact import green
from chfdm_cli.problem.grid import papers_grid
from chfdm_cli.solvers.adjoint import malliavin_derivative
from chfdm_cli.studies.scales import scales
from chfdm_cli.studies.verify import rules
from chfdm_cli.studies.verify.claims import CLAIMS, select_claims
from tests import oracles
from tests.support import LINEAR, ROOT, invoke, refusal, run_json, small, write_config, z_limit

FAMILIES = ("strong-order", "density", "moments", "holder", "green", "localisation", "malliavin")
# One fault for each rule. `calibration.verdicts` runs them all, on more configs.
QUICK_FAULTS = [name for name in FAULTS if name != "drifting clock"]


def adjoint(config, increments, x):
    paths = chfdm.solve(config, increments)[:, :, 1:-1].transpose(1, 0, 2)
    grid = papers_grid(config.grid.n, config.m, config.T)
    return malliavin_derivative(config.problem, grid, x, paths, increments.transpose(1, 0, 2))


@pytest.mark.parametrize("settings", [{}, {"cutoff": 0.6}, {"n": 2}])
def test_the_adjoint_matches_finite_differences(settings):
    config = small(m=5, **settings)
    increments, weights = (
        chfdm.increments(config, range(3)),
        oracles.node_weights(config.grid.n, 1.0),
    )
    nudges = 1e-4 * np.eye(increments[0].size).reshape(-1, *increments[0].shape)
    up, down = (
        chfdm.solve(config, increments[1] + sign * nudges)[:, -1, 1:-1] @ weights
        for sign in (1, -1)
    )
    expected = (up - down).reshape(5, -1) / 2e-4 / math.sqrt(math.pi / config.grid.n)
    np.testing.assert_allclose(adjoint(config, increments, 1.0)[:, 1], expected, rtol=0, atol=1e-6)


def test_the_adjoint_is_the_green_function_in_the_linear_case():
    config = small(**LINEAR)
    found = adjoint(config, chfdm.increments(config, range(3)), 1.0)[:, 2]
    np.testing.assert_allclose(
        found, oracles.linear_response(8, 16, 0.25, 1.0)[1][:, 1:], rtol=0, atol=1e-12
    )


def discrete_modes(n, x):
    """The decay rates, and φⱼ interpolated at x."""
    modes = np.arange(1, n)
    at_x = (
        math.sqrt(2 / math.pi)
        * np.sin(np.outer(modes, oracles.interior(n)))
        @ oracles.node_weights(n, x)
    )
    return (2 * n / math.pi * np.sin(modes * math.pi / (2 * n))) ** 4, at_x


def test_the_green_error_in_space_matches_its_closed_series():
    n, x, modes = 8, 1.0, np.arange(1.0, 4001)
    rates, at_x = discrete_modes(n, x)
    exact_rates, exact_at_x = modes**4, math.sqrt(2 / math.pi) * np.sin(modes * x)
    cells = -np.diff(np.cos(np.outer(modes, np.arange(1, n + 1) * math.pi / n))) / modes[:, None]
    overlaps = 2 / math.pi * cells @ np.sin(np.outer(oracles.interior(n), np.arange(1, n)))

    def integral(rate):
        return -np.expm1(-rate) / rate

    cross = exact_at_x @ (overlaps * integral(exact_rates[:, None] + rates)) @ at_x
    expected = exact_at_x**2 @ integral(2 * exact_rates) + at_x**2 @ integral(2 * rates) - 2 * cross
    assert green.space_errors(papers_grid(n, 1, 1.0), x)[0] == pytest.approx(expected, rel=1e-4)


def test_the_green_errors_match_plain_sums():
    n, m, x = 8, 4, 1.0
    rates, at_x = discrete_modes(n, x)
    fractions, y = (np.arange(4000) + 0.5) / 4000, (np.arange(800) + 0.5) * math.pi / 800
    on_cells = math.sqrt(2 / math.pi) * np.sin(
        np.outer(np.arange(1, n), np.floor(y * n / math.pi) * math.pi / n)
    )
    s, weights = fractions**4, 4 * fractions**3 / 4000
    laplacian = (np.exp(-np.outer(s, rates)) * -np.sqrt(rates) * at_x) @ on_cells
    modes = np.arange(1.0, 801)
    exact = (
        2
        / math.pi
        * (np.exp(-np.outer(s, modes**4)) * -(modes**2) * np.sin(modes * x))
        @ np.sin(np.outer(modes, y))
    )
    assert green.space_errors(papers_grid(n, 1, 1.0), x)[1] == pytest.approx(
        math.pi * weights @ np.abs(laplacian - exact).mean(axis=1), rel=1e-3
    )
    s, weights = (np.arange(m)[:, None] + s).ravel() / m, np.tile(weights, m) / m
    gap = ((1 + rates / m) ** -np.ceil(s * m)[:, None] - np.exp(-np.outer(s, rates))) * at_x
    expected = [
        weights @ np.sum(gap**2, axis=1),
        math.pi * weights @ np.abs(gap * np.sqrt(rates) @ on_cells).mean(axis=1),
    ]
    assert green.time_errors(papers_grid(n, m, 1.0), x) == pytest.approx(expected, rel=5e-3)


def command(only, **changes):
    settings = {key.replace(".", "__"): value for key, value in faults.QUICK.items()}
    chosen = [part for name in only for part in ("--only", name)]
    return invoke("verify", write_config(**settings | changes), *chosen, "--json", "--no-plot")


def verdicts(*only, **changes):
    outcome = command(only, **changes)
    return outcome.exit_code, json.loads(outcome.stdout)["claims"]


def test_every_claim_has_a_fault():
    assert select_claims([only for name in QUICK_FAULTS for only in FAULTS[name].only]) == [*CLAIMS]


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        *((name, {}) for name in QUICK_FAULTS),
        ("broken coupling", {"sigma": "2 + sin(u)"}),
        ("broken coupling", {"cutoff": 1.25}),
        ("noise grows with n", {"sigma": 1e-4}),
        ("kick after the solve", {"sigma": 1e-4}),
    ],
)
def test_each_claim_fails_on_a_wrong_solver(name, changes):
    with faults.applied(FAULTS[name]):
        status, claims = verdicts(*FAULTS[name].only, **changes)
    assert (status, {claim["verdict"] for claim in claims}) == (1, {"fail"}), claims


@pytest.mark.parametrize("sigma", [1e-4, 3e-3])
def test_a_deterministic_error_does_not_pass_for_a_broken_coupling(sigma):
    with faults.applied(FAULTS["broken coupling"]):
        _, claims = verdicts("strong-order", sigma=sigma)
    assert {claim["verdict"] for claim in claims} <= {"inconclusive", "fail"}
    assert sigma > 1e-4 or all("deterministic" in claim["reason"] for claim in claims)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_claim_passes_on_the_right_one(family):
    # An order's standard error is 0.45/sqrt(samples), and 3/8 is only 0.056 above its threshold.
    samples = 4096 if family == "strong-order" else 256
    status, claims = verdicts(family, strong_order__samples=samples, density__samples=1024)
    assert (status, {claim["verdict"] for claim in claims}) == (0, {"pass"}), claims


@pytest.mark.parametrize(
    ("interval", "expected"),
    [
        ([1.9, 2.1], "pass"),
        ([0.9, 1.1], "pass"),
        ([0.5, 1.5], "inconclusive"),
        (None, "inconclusive"),
        ([0.4, 0.6], "fail"),
    ],
)
def test_a_faster_rate_passes_and_a_wide_interval_decides_nothing(interval, expected):
    assert rules.rate_at_least(interval, 1).outcome == expected


@pytest.mark.parametrize(
    "changes", [{"f": "100*u"}, {"sigma": 30}, {"sigma": 1e-4}, {"m": 2, "u0": 0}, {"T": 50}]
)
def test_moments_and_exponents_follow_the_problems_own_scales(changes):
    _, claims = verdicts("moments", "holder", strong_order__samples=100, **changes)
    assert {claim["verdict"] for claim in claims} == {"pass"}, claims
    assert claims[-1]["measured"] < 0.5  # a smooth, deterministic path would give 1


@pytest.mark.parametrize("changes", [{"sigma": 0}, {"sigma": "sin(u)", "u0": 0}])
def test_without_noise_no_claim_applies(changes):
    outcome = command([name for name in FAMILIES if name != "green"], **changes)
    found = {(claim["verdict"], claim["reason"]) for claim in json.loads(outcome.stdout)["claims"]}
    assert found == {("not applicable", "there is no noise to test")}
    assert "no noise" in outcome.stderr


def test_the_warnings_of_its_studies_show():
    expected = "strong-order: the space ladder has too few levels"
    for _ in ("computed", "reused"):
        outcome = invoke("verify", write_config(), "--only", "strong-order-space", "--no-plot")
        assert outcome.stderr.count(expected) == 1
    with pytest.warns(chfdm.ChfdmWarning) as caught:
        result = chfdm.verify(small(), only="strong-order-space")
    assert [str(warning.message) for warning in caught] == result.summary["warnings"]
    assert any(warning.startswith(expected) for warning in result.summary["warnings"])


def test_a_norm_that_is_not_random_has_no_tail_index():
    _, (claim,) = verdicts("malliavin-nondegeneracy", m=4, **LINEAR)
    assert (claim["verdict"], claim["measured"], claim["ci"]) == ("pass", None, None)


def test_ranges_are_not_called_intervals():
    text = invoke("verify", "--only", "green-time", "--no-plot").stdout
    assert "(range 0.7" in text and "95%" not in text and "[" not in text


def test_an_older_result_and_its_evidence_are_found(tmp_path):
    stored = ROOT / "tests" / "data" / "format-1"
    (older,), (samples,) = stored.glob("verify-*.h5"), stored.glob("evidence-*.h5")
    folder = tmp_path / "outputs" / chfdm.open_result(older).config.name
    (folder / "evidence").mkdir(parents=True)
    shutil.copy(older, folder)
    shutil.copy(samples, folder / "evidence")
    assert run_json("verify", older, "--only", "moments", "--no-plot")["computed"] == 0
    assert sorted(path.name for path in folder.rglob("*.h5")) == [samples.name, older.name]


@pytest.mark.parametrize("changes", [{"sigma": 1, "f": "40*u"}, {"sigma": 30}, {"sigma": 1e-6}])
def test_the_estimated_spread_is_near_that_of_samples(changes):
    config = small(n=32, m=1024, T=0.02, u0=0, **changes)
    spread = np.sqrt(np.mean(chfdm.solve(config, chfdm.increments(config, range(64)))[:, -1] ** 2))
    assert 2 / 3 < scales(config.problem, config.T).std / spread < 3 / 2


def test_the_intervals_on_tails_and_probabilities_cover():
    slack = z_limit(8) * math.sqrt(0.95 * 0.05 / evidence.SYNTHETIC_SEEDS)
    for name, case, coverage in (*evidence.tail_rows(), *evidence.probability_rows()):
        assert coverage > (0.9 if "worst" in case else 0.95 - slack), (name, case)


@pytest.mark.parametrize(
    ("only", "changes", "verdict", "reason"),
    [
        ("density-space", {"sigma": "sin(u)"}, "not applicable", "away from zero"),
        ("malliavin-convergence", {"sigma": "u"}, "not applicable", "not bounded"),
        ("holder-time", {"u0": 1}, "not applicable", "u0 is not zero"),
        ("moments-h1", {"f": "u^5"}, "not applicable", "neither"),
        ("strong-order-time", {"strong_order__zeta": 2}, "not applicable", "zeta"),
        ("strong-order-space", {"T": 1e-4}, "inconclusive", "too coarse"),
        ("strong-order-time", {"sigma": "1 + 0.9*sin(10*u)"}, "inconclusive", "too coarse"),
        ("density-time", {"sigma": 1e-4}, "inconclusive", "fewer than three"),
        ("localisation", {"sigma": "10 + 5*sin(u)", "m": 256}, "pass", ""),
        ("localisation", {"sigma": 30}, "pass", ""),  # a cubic's own solution is tried first
        (
            "localisation",
            {"sigma": 30, "f": "u^3 - u + 0*u^4"},
            "inconclusive",
            "several solutions",
        ),
        ("localisation", {"f": 0}, "inconclusive", "cut-off to act"),
        ("holder-time", {"sigma": 1e-12}, "inconclusive", "tolerance"),
        ("moments-h1", {"sigma": 1e-12}, "inconclusive", "tolerance"),
        ("strong-order-time", {"f": "500*u"}, "inconclusive", "too coarse"),
        ("moments-max", {"strong_order__samples": 20}, "inconclusive", "100 samples"),
        ("density-time", {"density__x": 0}, "inconclusive", "point mass"),
        ("strong-order-space", {"strong_order__x": 0}, "inconclusive", "no estimate"),
        ("malliavin-nondegeneracy", {"strong_order__x": 0}, "inconclusive", "zero"),
    ],
)
def test_awkward_configs_get_the_right_verdict_and_its_reason(only, changes, verdict, reason):
    status, (claim,) = verdicts(only, **changes)
    assert (status, claim["name"], claim["verdict"]) == (0, only, verdict)
    assert reason in claim["reason"]


@pytest.mark.parametrize(
    "changes",
    [
        LINEAR,
        {"sigma": 0.05, "u0": "sin(5*x)", "T": 1, "n": 16, "density__time__m": [16, 32, 64]},
    ],
)
def test_densities_that_stall_on_coarse_steps_do_not_fail(changes):
    assert verdicts("density-time", density__time__reference=256, **changes)[0] == 0


def test_an_unknown_claim_gets_the_nearest_name():
    assert "Did you mean holder-time" in refusal("verify", "--only", "holder-tim")
