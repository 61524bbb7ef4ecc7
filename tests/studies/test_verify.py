import json
import math
from dataclasses import replace

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.exact import green
from chfdm_cli.problem.grid import Grid
from chfdm_cli.solvers.adjoint import malliavin_derivative
from chfdm_cli.solvers.banded.stepper import Stepper
from chfdm_cli.solvers.recorder import Recorder
from chfdm_cli.studies.verify import green as green_claims
from chfdm_cli.studies.verify import localisation, malliavin, rules
from chfdm_cli.studies.verify.claims import CLAIMS
from tests import oracles
from tests.support import LINEAR, invoke, refusal, small, write_config

SETTINGS = {
    "n": 32,
    "m": 32,
    "strong_order": {
        "samples": 256,
        "space": {"n": [4, 8, 16, 32], "reference": 128},
        "time": {"m": [16, 32, 64, 128, 256], "reference": 512},
    },
    "density": {
        "samples": 256,
        "space": {"n": [2, 4, 8], "reference": 64},
        "time": {"m": [2, 4, 8], "reference": 64},
    },
}


def adjoint(config, increments, x):
    paths = chfdm.solve(config, increments)[:, :, 1:-1].transpose(1, 0, 2)
    grid = Grid(config.n, config.m, config.T)
    return malliavin_derivative(config.problem, grid, x, paths, increments.transpose(1, 0, 2))


@pytest.mark.parametrize("settings", [{}, {"cutoff": 0.6}, {"n": 2}])
def test_the_adjoint_matches_finite_differences(settings):
    config = small(m=5, **settings)
    increments, weights = chfdm.increments(config, range(3)), oracles.node_weights(config.n, 1.0)
    nudges = 1e-4 * np.eye(increments[0].size).reshape(-1, *increments[0].shape)
    up, down = (
        chfdm.solve(config, increments[1] + sign * nudges)[:, -1, 1:-1] @ weights
        for sign in (1, -1)
    )
    expected = (up - down).reshape(5, -1) / 2e-4 / math.sqrt(math.pi / config.n)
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
    assert green.space_errors(Grid(n, 1, 1.0), x)[0] == pytest.approx(expected, rel=1e-4)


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
    assert green.space_errors(Grid(n, 1, 1.0), x)[1] == pytest.approx(
        math.pi * weights @ np.abs(laplacian - exact).mean(axis=1), rel=1e-3
    )
    s, weights = (np.arange(m)[:, None] + s).ravel() / m, np.tile(weights, m) / m
    gap = ((1 + rates / m) ** -np.ceil(s * m)[:, None] - np.exp(-np.outer(s, rates))) * at_x
    expected = [
        weights @ np.sum(gap**2, axis=1),
        math.pi * weights @ np.abs(gap * np.sqrt(rates) @ on_cells).mean(axis=1),
    ]
    assert green.time_errors(Grid(n, m, 1.0), x) == pytest.approx(expected, rel=5e-3)


def change_noise(change):
    """Hand every step wrong normals: `change` gets the right ones, and the stepper."""

    def patch(monkeypatch):
        advance = Stepper.advance
        monkeypatch.setattr(
            Stepper,
            "advance",
            lambda self, normals, *history: advance(
                self, np.ascontiguousarray(change(normals, self)), *history
            ),
        )

    return patch


def mirror_every_other_grid(normals, stepper):
    return normals * (-1) ** (stepper.grid.n * stepper.grid.m).bit_length()


def rough_values(monkeypatch):
    values, random = Recorder.values, np.random.default_rng(0)
    monkeypatch.setattr(Recorder, "values", lambda self: random.normal(values(self)))


def wrong_limit(monkeypatch):
    values, references = Recorder.values, {Grid(64, 32, 0.25), Grid(32, 64, 0.25)}
    monkeypatch.setattr(
        Recorder, "values", lambda self: values(self) + 0.3 * (self._stepper.grid in references)
    )


def slow_green(monkeypatch):
    """A square root halves each order."""
    for name in ("space_errors", "time_errors"):
        monkeypatch.setattr(
            green_claims,
            name,
            lambda grid, x, name=name: np.sqrt(getattr(green, name)(grid, math.pi / 2)),
        )
    monkeypatch.setattr(green_claims, "_POINTS", (1,))


def early_cutoff(monkeypatch):
    def stepper(problem, *rest):
        return Stepper(replace(problem, cutoff=problem.cutoff and problem.cutoff - 0.3), *rest)

    monkeypatch.setattr(localisation, "Stepper", stepper)


def scale_derivative(factor):
    def patch(monkeypatch):
        def scaled(problem, grid, x, paths, increments):
            return malliavin_derivative(problem, grid, x, paths, increments) * factor(grid, paths)

        monkeypatch.setattr(malliavin, "malliavin_derivative", scaled)

    return patch


FAULTS = {
    "strong-order": change_noise(mirror_every_other_grid),
    "density": wrong_limit,
    "moments": change_noise(lambda normals, stepper: normals * math.sqrt(stepper.grid.n)),
    "holder": rough_values,
    "green": slow_green,
    "localisation": early_cutoff,
    "malliavin-nondegeneracy": scale_derivative(
        lambda grid, paths: (paths[-1, :, [grid.n // 2]].T - 0.8) ** 4
    ),
    "malliavin-convergence": scale_derivative(lambda grid, paths: 1 + 1 / grid.n**0.25),
}


def verdicts(only, **changes):
    outcome = invoke(
        "verify", write_config(**SETTINGS | changes), "--only", only, "--json", "--no-plot"
    )
    return outcome.exit_code, json.loads(outcome.stdout)["claims"]


def test_every_claim_has_a_fault_below():
    assert all(claim.name.startswith(tuple(FAULTS)) for claim in CLAIMS)


@pytest.mark.parametrize("family", FAULTS)
def test_each_claim_fails_on_a_wrong_solver(monkeypatch, family):
    FAULTS[family](monkeypatch)
    status, claims = verdicts(family)
    assert (status, {claim["verdict"] for claim in claims}) == (1, {"fail"}), claims


@pytest.mark.parametrize("family", FAULTS)
def test_each_claim_passes_on_the_right_one(family):
    # An order's standard error is 0.45/sqrt(samples), and 3/8 is only 0.056 above its threshold.
    samples = 4096 if family == "strong-order" else 256
    status, claims = verdicts(family, strong_order__samples=samples)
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
    assert rules.rate_at_least(interval, 1)[0] == expected


def test_localisation_needs_paths_that_cross_and_a_falling_probability():
    falling = [[0.8, 0.9], [0.1, 0.2]]
    assert rules.localises(0, 0, falling)[0] == "inconclusive"
    assert rules.localises(0, 1, [[0.8, 0.9]] * 2)[0] == "inconclusive"
    assert rules.localises(0, 1, falling[::-1])[0] == "fail"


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
        ("localisation", {"sigma": 30}, "inconclusive", "several solutions"),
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


def test_an_unknown_claim_gets_the_nearest_name():
    assert "Did you mean holder-time" in refusal("verify", "--only", "holder-tim")
