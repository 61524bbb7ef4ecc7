import numpy as np
import pytest

import chfdm_cli as chfdm
from tests import oracles
from tests.oracles import cubic, wavy
from tests.support import example, small

EQUATIONS = {
    "example": ({}, cubic, wavy),
    "linear": ({"f": "-u", "sigma": "1"}, np.negative, np.ones_like),
    "lopsided": (
        {"f": "2*(u - 0.3)*(u + 1)*u + 0.5"},
        lambda u: 2 * (u - 0.3) * (u + 1) * u + 0.5,
        wavy,
    ),
    "lipschitz": (
        {"f": "2*u - 3*tanh(u)", "sigma": "cos(u)"},
        lambda u: 2 * u - 3 * np.tanh(u),
        np.cos,
    ),
    "kinked": ({"f": "5*max(u, 0)", "sigma": "u"}, lambda u: 5 * np.maximum(u, 0), np.positive),
    "offset": ({"f": "exp(u)"}, np.exp, wavy),
    "localised": ({"cutoff": 0.6}, oracles.cut_off(cubic, 0.6), wavy),
}


def noise(config, samples=3):
    shape = (samples, config.m, config.n - 1)
    return np.random.default_rng(0).normal(0, np.sqrt(config.tau), shape)


def test_one_path_matches_a_separate_dense_newton_solver():
    u = chfdm.solve(small(n=4, m=2), [[[0.1, -0.2, 0.3], [-0.25, 0.05, 0.15]]])
    expected = [0, 0.507183822139126, 0.8838955276246249, 0.8018809869283975, 0]
    np.testing.assert_allclose(u[0, -1], expected, rtol=0, atol=1e-9)


def test_no_noise_matches_a_separate_dense_newton_solver():
    config = small(n=8, m=50, T=0.5, sigma=0, u0="2*sin(x) + sin(3*x)")
    half = [0, 0.42821213461527896, 0.7544233001478465, 0.9430929086472023, 1.0031499995750177]
    u = chfdm.solve(config, noise(config))
    np.testing.assert_allclose(u[0, -1], half + half[-2::-1], rtol=0, atol=1e-9)


@pytest.mark.parametrize("n", [2, 3, 7, 64, 257])
@pytest.mark.parametrize("name", EQUATIONS)
def test_paths_match_dense_newton(name, n):
    settings, f, sigma = EQUATIONS[name]
    config = small(n=n, m=12, **settings)
    increments = noise(config)
    expected = oracles.path(f, sigma, np.sin, config.T, increments[-1])
    np.testing.assert_allclose(chfdm.solve(config, increments)[-1], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("n", [4096, 16384, 65536])
@pytest.mark.parametrize("T", [0.002, 0.1])
def test_fine_grids_keep_their_accuracy(n, T):
    config = small(n=n, m=2, T=T)
    increments = noise(config, 1)
    expected = oracles.path(cubic, wavy, np.sin, T, increments[0], oracles.spectral_step)
    np.testing.assert_allclose(chfdm.solve(config, increments)[0], expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("equation", ["cahn-hilliard", "allen-cahn"])
def test_a_linear_step_on_a_fine_grid_is_not_left_with_its_round_off(equation):
    config = small(n=65536, m=1, T=0.5, f="-u", sigma=0, equation=equation)
    eigenvalue = (2 * 65536 / np.pi * np.sin(np.pi / 2 / 65536)) ** 2
    pull = 0.5 * eigenvalue ** (equation == "cahn-hilliard")
    expected = np.sin(config.grid.axes[0].nodes) / (1 + pull * (eigenvalue - 1))
    assert np.abs(chfdm.solve(config, noise(config, 1))[0, -1] - expected).max() < 2e-11


@pytest.mark.parametrize("name", ["example", "lopsided", "kinked", "localised"])
@pytest.mark.parametrize("m", [8, 64, 512])
def test_every_single_step_is_within_its_tolerance(name, m):
    settings, f, sigma = EQUATIONS[name]
    config = small(n=16, m=m, **settings)
    increments = noise(config, 16_384 // m)
    u, A = chfdm.solve(config, increments)[..., 1:-1], oracles.laplacian(16)
    old, new = u[:, :-1], u[:, 1:]
    residual = (
        new
        + config.tau * (new @ A - f(new)) @ A
        - old
        - sigma(old) * increments * (16 / np.pi) ** 0.5
    )
    jacobian = np.eye(15) + config.tau * (A @ A - A * oracles.slope(f, new)[..., None, :])
    assert np.abs(np.linalg.solve(jacobian, residual[..., None])).max() < 1e-10


@pytest.mark.parametrize(
    ("settings", "f", "sigma", "size"),
    [
        ({"T": 3 * 3.9}, cubic, wavy, 1),
        ({"u0": "1000*sin(x)"}, cubic, wavy, 1000),
        ({"u0": "1e7*sin(x)", "f": "-u"}, np.negative, wavy, 1e7),
        ({"sigma": 100}, cubic, lambda u: 100, 1),
        ({"f": "200*atan(20*u)", "u0": "3*sin(x)"}, lambda u: 200 * np.arctan(20 * u), wavy, 3),
        ({"f": "exp(u)", "u0": "30*sin(x)"}, np.exp, wavy, 30),
    ],
)
def test_hard_steps_are_solved(settings, f, sigma, size):
    config = small(n=16, m=3, **settings)
    increments = noise(config)
    expected = oracles.path(f, sigma, lambda x: size * np.sin(x), config.T, increments[0])
    np.testing.assert_allclose(chfdm.solve(config, increments)[0], expected, rtol=1e-13, atol=1e-9)


def test_steps_with_several_solutions_still_find_one():
    config, f = small(n=16, m=64, cutoff=4, u0="5*sin(x)", sigma=20), oracles.cut_off(cubic, 4)
    increments = noise(config, 256)
    u, A = chfdm.solve(config, increments)[..., 1:-1], oracles.laplacian(16)
    left = u[:, 1:] + config.tau * (u[:, 1:] @ A - f(u[:, 1:])) @ A
    right = u[:, :-1] + 20 * increments * (16 / np.pi) ** 0.5
    # The residual is the error times the Jacobian, whose norm is below 200 here.
    assert np.abs(left - right).max() < 200 * 1e-10


@pytest.mark.parametrize(
    "settings", [{"m": 32}, {"m": 32, "cutoff": 5}, {"scheme": "crank-nicolson"}]
)
def test_a_samples_bits_depend_on_neither_its_neighbours_nor_the_width(settings):
    config = example(**settings)
    increments = noise(config, 21)
    increments[::3] *= 300  # these need more than the shortcut for a cubic
    together = chfdm.solve(config, increments)
    assert np.array_equal(chfdm.solve(config, increments[::-1])[::-1], together)
    for sample in (0, 1, 20):
        assert np.array_equal(chfdm.solve(config, increments[[sample]])[0], together[sample])


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [({"sigma": "sqrt(u)"}, "sqrt.abs.u.."), ({"f": "sqrt(u)"}, "smaller tau")],
)
def test_a_failed_step_names_the_sample_the_time_and_a_remedy(settings, remedy):
    config = small(**settings)
    increments = np.zeros((20, config.m, config.n - 1))
    increments[18, 4] = -50
    time = "0.078125" if "sigma" in settings else "0.0625"
    with pytest.raises(chfdm.RunError, match=f"sample 18 .* t = {time} .*{remedy}"):
        chfdm.solve(config, increments)


@pytest.mark.parametrize(
    "increments",
    [
        np.zeros((16, 7)),
        np.zeros((1, 16, 9)),
        "text",
        np.full((1, 16, 7), np.nan),
        np.zeros((1, 16, 7), complex),
    ],
)
def test_bad_increments_are_refused_with_the_right_shape(increments):
    with pytest.raises(chfdm.InputError, match=r"\(samples, 16, 7\)"):
        chfdm.solve(small(), increments)
