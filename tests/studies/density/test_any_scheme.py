"""Densities with every listed scheme, and with a reference of another scheme."""

import numpy as np
import pytest
from scipy.linalg import expm, sqrtm
from scipy.stats import norm

import chfdm_cli as chfdm
from chfdm_cli.schemes import SCHEMES
from chfdm_cli.schemes.linear import is_linear
from chfdm_cli.studies.density.conditional import ConditionalDensity
from chfdm_cli.studies.density.convergence import DensityConvergence
from tests import oracles
from tests.support import LINEAR, small

LINEAR_SCHEMES = [name for name, scheme in SCHEMES.items() if is_linear(scheme)]
QUIET = {"workers": 1, "progress": False}
X, Y = 1.1, np.linspace(-4, 6, 20_001)


def law_from_paths(scheme, m):
    """u(T, X) is linear in the increments, so solving each by itself gives its Gaussian law."""
    config = small(**LINEAR, scheme=scheme, m=m)
    count = m * 7
    increments = np.vstack([np.zeros(count), np.sqrt(0.25 / m) * np.eye(count)])
    paths = chfdm.solve(config, increments.reshape(-1, m, 7))
    mean, *moved = paths[:, -1, 1:-1] @ oracles.node_weights(8, X)
    return norm(mean, np.linalg.norm(moved - mean))


@pytest.mark.parametrize("scheme", LINEAR_SCHEMES)
def test_every_sample_of_a_linear_problem_gives_the_schemes_gaussian(scheme):
    result = chfdm.density(small(**LINEAR, scheme=scheme), x=X, samples=16, **QUIET)
    law, y = law_from_paths(scheme, 16), result["y"]
    assert np.trapezoid(np.abs(result["pdf"] - law.pdf(y)), y) < 1e-4
    assert result.summary["l1_error_parts"]["sampling"] < 1e-9
    assert result.summary["exact"] == pytest.approx({"mean": law.mean(), "std": law.std()})


@pytest.mark.parametrize("scheme", LINEAR_SCHEMES)
def test_the_distances_of_a_linear_problem_are_those_of_the_schemes_gaussians(scheme):
    config = small(**LINEAR, scheme=scheme)
    result = chfdm.density(config, x=X, converge=True, axis="time", samples=16, **QUIET)
    reference = law_from_paths(scheme, 32).pdf(Y)
    for level in result.summary["time"]["levels"]:
        exact = np.trapezoid(np.abs(law_from_paths(scheme, level["m"]).pdf(Y) - reference), Y)
        assert level["l1"] == pytest.approx(exact, rel=1e-3)
        assert level["exact_l1"] == pytest.approx(exact, rel=1e-5)


def test_exponential_2_has_the_law_of_its_matrices():
    """With dense matrices for L = A² and N(U) = −AU, so that nothing of chfdm's is used."""
    A, tau, identity = oracles.laplacian(8), 0.25 / 16, np.eye(7)
    z = tau * A @ A
    propagator = expm(-z)
    phi_1 = np.linalg.solve(z, identity - propagator)
    correction = -tau * np.linalg.solve(z, identity - phi_1) @ A
    stage = propagator - tau * phi_1 @ A
    step = stage + correction @ (stage - identity)
    of_kick = (identity + correction) @ sqrtm(np.linalg.solve(2 * z, identity - expm(-2 * z)))
    row, variance = oracles.node_weights(8, X), 0.0
    for _ in range(16):
        variance += tau * 8 / np.pi * np.sum((row @ of_kick) ** 2)
        row = row @ step
    law = norm(row @ np.sin(oracles.interior(8)), np.sqrt(variance))
    result = chfdm.density(small(**LINEAR, scheme="exponential-2"), x=X, samples=16, **QUIET)
    assert np.trapezoid(np.abs(result["pdf"] - law.pdf(result["y"])), result["y"]) < 1e-4


@pytest.mark.parametrize("scheme", LINEAR_SCHEMES)
def test_a_path_that_branches_at_a_window_goes_on_as_the_scheme_would(scheme):
    config = small(scheme=scheme)
    whole, windowed = (ConditionalDensity(config, start).compute(range(8)) for start in (0, 12))
    np.testing.assert_allclose(windowed["plain"], whole["plain"], atol=1e-9)


@pytest.mark.parametrize(
    ("reference_scheme", "reference", "warned"),
    [(None, 16, False), ("exponential", 16, True), ("exponential", 1024, False)],
)
def test_a_close_reference_is_named_only_if_it_has_another_scheme(
    reference_scheme, reference, warned
):
    ladder = {"m": [2, 4, 8], "reference": reference}
    config = small(density__time=ladder, compare_with__scheme=reference_scheme)
    warnings = DensityConvergence(config, ("time",)).warnings()
    assert any("reference" in warning for warning in warnings) == warned


@pytest.mark.parametrize(("reference_scheme", "warned"), [(None, False), ("backward-euler", True)])
def test_a_floor_from_the_references_own_bias_is_named(reference_scheme, warned):
    """The levels are far more accurate than backward Euler is with twice their steps."""
    ladder = {"m": [16, 32, 64], "reference": 128}
    settings = {"scheme": "exponential-2", "compare_with__scheme": reference_scheme}
    config = small(**LINEAR, **settings, density__time=ladder)
    summary = chfdm.density(config, converge=True, axis="time", samples=16, **QUIET).summary
    assert ("The rest is the reference's bias" in " ".join(summary["warnings"])) == warned
