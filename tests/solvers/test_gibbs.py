"""Conservative noise balances the dissipation in every mode, with either Laplacian."""

import itertools
from functools import partial

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.exact.linear import LinearCase
from chfdm_cli.problem.modes import from_modes, to_modes
from tests.dense import Dense
from tests.support import BOUNDARIES, SCHEMES, small

LAPLACIANS = ("finite-difference", "spectral")
SCALES = {"length": 2.5, "kappa": 0.3, "mobility": 1.5, "noise": "conservative"}
SIGMA = 0.7


def trapezoid(u, kick, step):
    def half(lam):
        return step.tau * step.mobility * step.kappa * lam**2 / 2

    right = step.apply(lambda lam: 1 - half(lam), u) + kick
    return step.apply(lambda lam: 1 / (1 + half(lam)), right)


def step_matrices(config, **options):
    """A step is u ← Pu + Qξ, for standard normals ξ."""
    grid, shape = config.grid, chfdm.increments(config, [0]).shape[1:]
    size, count = np.prod(grid.shape), np.prod(shape)

    def stepped(increments, initial):
        paths = chfdm.solve(
            config, increments.reshape(-1, *shape), initial.reshape(-1, *grid.shape), **options
        )
        return grid.unknowns(paths[:, -1]).reshape(-1, size).T

    return (
        stepped(np.zeros((size, count)), np.eye(size)),
        stepped(np.sqrt(grid.tau) * np.eye(count), np.zeros((count, size))),
    )


@pytest.mark.parametrize("scheme", ["crank-nicolson", "exponential", trapezoid])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_step_that_is_exact_in_law_keeps_the_gibbs_covariance(boundary, scheme):
    cases = list(itertools.product([(1, 7), (1, 18), (2, 4)], LAPLACIANS))
    if scheme == "exponential":  # it has a compiled step for planes of this size
        cases.append(((2, 18), "spectral"))
    for (dimension, n), laplacian in cases:
        settings = SCALES | {"n": n, "m": 1, "T": 0.01, "dimension": dimension}
        settings |= {"boundary": boundary, "laplacian": laplacian}
        config, dense = small(**settings, f=0, sigma=SIGMA), Dense(**settings)
        if callable(scheme):
            P, Q = step_matrices(config, scheme=scheme)
        else:
            P, Q = step_matrices(chfdm.load_config(config, {"scheme": scheme}))
        temperature = SIGMA**2 / (2 * dense.mobility)
        stiffness = -dense.kappa * dense.A * dense.h**dimension
        gibbs = temperature * np.linalg.pinv(stiffness, 1e-10, hermitian=True)
        np.testing.assert_allclose(P @ gibbs @ P.T + Q @ Q.T, gibbs, rtol=0, atol=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_exact_law_has_the_spectral_divergence(boundary, scheme):
    settings = SCALES | {"n": 6, "m": 3, "T": 0.002, "boundary": boundary, "scheme": scheme}
    settings["laplacian"] = "spectral"
    config, dense = small(**settings, f="-u", sigma=1), Dense(**settings, f=lambda u: -u)
    _, std = LinearCase.of(config.problem).law(config.grid, config.T, 1.0)
    weights, (_, covariance) = dense.weights(1.0), dense.linear_law(0 * dense.x)
    assert std**2 == pytest.approx(weights @ covariance @ weights, rel=1e-8)


@pytest.mark.parametrize("laplacian", LAPLACIANS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_each_slot_drives_its_mode_with_the_stated_variance(boundary, laplacian):
    config = small(**SCALES, boundary=boundary, laplacian=laplacian, scheme="exponential", T=1e-14)
    grid, noise = config.grid, config.problem.noise
    normals = noise.from_slots(grid, np.eye(grid.n), partial(from_modes, grid))[:, None]
    kicks = noise.kick(
        grid, np.zeros((grid.n, *grid.shape)), normals, lambda u, _: np.ones(u.shape)
    )
    modes = config.problem.explicit_step(grid)[2] * to_modes(grid, kicks)
    expected = np.diag(noise.mode_variances(grid))
    np.testing.assert_allclose(
        modes.T @ modes * grid.cell_volume / grid.tau, expected, rtol=1e-9, atol=1e-9
    )
