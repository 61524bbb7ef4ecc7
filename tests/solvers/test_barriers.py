"""Implicit steps with a logarithmic potential, against a dense Newton solver."""

import numpy as np
import pytest
from scipy.special import expit, logit

import chfdm_cli as chfdm
from chfdm_cli.solvers.noise import Sheet
from tests.dense import Dense
from tests.support import BOUNDARIES

MIXTURE = "0.5 + 0.1*(rand() - 0.5)"
ROUGH = "0.05 + 0.9*rand()"


def flory_huggins(chi, tau, m, sigma=0, u0=ROUGH, f=None, **settings):
    """A config and its dense matrices."""
    settings = {"n": 8, "length": 4, "dimension": 2, "boundary": "periodic"} | settings
    energy = {"f": f} if f else {"potential": f"u*log(u) + (1-u)*log(1-u) + {chi}*u*(1-u)"}
    own = {"m": m, "T": m * tau} | settings
    config = chfdm.load_config(own | energy | {"sigma": sigma, "u0": u0, "samples": 1})
    return config, Dense(**own, sigma=lambda u, *_: np.full_like(u, sigma))


def solved(config, samples=1):
    """The increments, and u as (sample, time, unknown)."""
    increments = chfdm.increments(config, range(samples))
    u = config.grid.unknowns(chfdm.solve(config, increments))
    return increments, u.reshape(samples, config.m + 1, -1)


def newton_path(dense, chi, start, increments):
    """Damped Newton with dense matrices, in w = log(u/(1 − u)), which has no barriers."""
    share = 0.5 if dense.scheme == "crank-nicolson" else 1
    pull, linear = dense.tau * dense.B, -2 * chi * dense.eye - dense.kappa * dense.A
    pull_linear = pull @ linear

    def drift(w):
        return pull @ (w + chi) + pull_linear @ expit(w)

    w, path = logit(start), [start]
    for increment in increments:
        b = expit(w) - (1 - share) * drift(w) + dense.kick_matrix(start, 0) @ increment.ravel()
        for _ in range(500):
            jacobian = share * pull + (dense.eye + share * pull_linear) * expit(w) * expit(-w)
            update = np.linalg.solve(jacobian, expit(w) + share * drift(w) - b)
            w = w - update / max(1, np.abs(update / (1 + np.abs(w) / 4)).max())
            if np.abs(update).max() < 1e-9:
                break
        else:
            raise AssertionError("the dense solver did not converge")
        path.append(expit(w))
    return np.array(path)


def assert_agrees(config, dense, chi, tolerance=1e-9):
    increments, u = solved(config)
    assert u.min() > 0 and u.max() < 1
    expected = newton_path(dense, chi, u[0, 0], increments[0])
    np.testing.assert_allclose(u[0], expected, rtol=0, atol=tolerance)
    return u[0]


def test_a_mixture_separates_on_a_plane_with_the_default_scheme():
    config, dense = flory_huggins(5, 0.02, 40, u0=MIXTURE, n=32, length=16)
    increments, (u,) = solved(config)
    assert 0 < u.min() < 0.01 and 0.99 < u.max() < 1
    assert np.abs(u.mean(axis=1) - u[0].mean()).max() < 1e-14
    for step in (21, 39):  # as u first nears the barriers, and once it lies in the wells
        expected = newton_path(dense, 5, u[step], increments[0, :1])[1]
        np.testing.assert_allclose(u[step + 1], expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("chi", [2.5, 5, 7.5, 10])
def test_whole_paths_agree_with_dense_newton(chi, boundary):
    tau = 3 / (2 * chi - 4) ** 2  # each step has one solution
    assert_agrees(*flory_huggins(chi, tau, 12, length=8, boundary=boundary), chi)


@pytest.mark.parametrize(
    "settings",
    [
        {"equation": "allen-cahn", "boundary": "neumann", "tau": 0.05, "length": 16},
        {"equation": "allen-cahn", "scheme": "crank-nicolson", "tau": 0.1, "sigma": 0.1},
        {"scheme": "crank-nicolson"},
        {"laplacian": "spectral", "n": 9},
        {"laplacian": "spectral", "dimension": 1, "n": 64, "length": 16, "boundary": "neumann"},
        {"noise": "conservative", "sigma": 0.5, "boundary": "neumann"},
        {"sigma": 0.5, "kappa": 2, "mobility": 0.5},
    ],
    ids=str,
)
def test_other_equations_schemes_and_noises_agree(settings):
    u = assert_agrees(*flory_huggins(10, **{"tau": 0.012, "m": 12} | settings), 10)
    assert np.minimum(u, 1 - u).min() < 1e-3


@pytest.mark.parametrize(("low", "high"), [(-1, 1), (0, 1e-9), (300, 400)])
def test_the_range_may_lie_anywhere(low, high):
    span = high - low
    f = f"{span}*(log((u - {low})/({high} - u)) + 10*(1 - 2*(u - {low})/{span}))"
    config, dense = flory_huggins(10, 0.012, 10, f=f, u0=f"{low} + {span}*({ROUGH})")
    increments, (u,) = solved(config)
    expected = newton_path(dense, 10, (u[0] - low) / span, increments[0])
    assert low < u.min() and u.max() < high and expected.min() < 1e-3
    np.testing.assert_allclose((u - low) / span, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("scheme", ["backward-euler", "crank-nicolson"])
def test_a_kick_past_a_barrier_is_held_and_reported(scheme):
    config, dense = flory_huggins(3, 1e-4, 4, sigma=10, noise="conservative", scheme=scheme)
    with pytest.warns(chfdm.ChfdmWarning, match="within round-off of an end"):
        u = assert_agrees(config, dense, 3)
    assert u.min() < 1e-13 and u.max() > 1 - 1e-13


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("u0", ["1e-15 + (1 - 2e-15)*(x < 2)", "1 - 1e-13", "1e-13"])
def test_a_start_within_round_off_of_the_barriers_is_not_frozen(u0, dimension):
    settings = {"equation": "allen-cahn", "boundary": "neumann", "dimension": dimension}
    assert_agrees(*flory_huggins(3, 0.1, 2, u0=u0, **settings), 3)


def worst_misfit(u, kicks, dense, chi):
    """The f that each step's equation asks for, inverted, must give u back. B must be regular."""
    old, new = u[:, :-1], u[:, 1:]
    mu = (old + kicks - new) @ np.linalg.inv(dense.tau * dense.B)
    return np.abs(expit(mu + dense.kappa * new @ dense.A - chi * (1 - 2 * new)) - new).max()


@pytest.mark.parametrize(
    ("chi", "tau", "settings"),
    [(10, 1, {"sigma": 0.3}), (80, 0.02, {"sigma": 1}), (20, 5, {"equation": "allen-cahn"})],
)
def test_steps_with_several_solutions_find_one(chi, tau, settings):
    config, dense = flory_huggins(chi, tau, 3, boundary="dirichlet", length=8, **settings)
    increments, u = solved(config, 2)
    kicks = increments.reshape(2, 3, -1) @ dense.kick_matrix(u[0, 0], 0).T
    assert u.min() > 0 and u.max() < 1
    assert worst_misfit(u, kicks, dense, chi) < 1e-9


def test_a_sample_does_not_depend_on_its_neighbours_or_on_a_pause():
    config, _ = flory_huggins(
        7, 0.2, 6, sigma=0.05, laplacian="spectral", dimension=1, n=16, scheme="crank-nicolson"
    )
    increments = chfdm.increments(config, range(5))
    increments[::2] *= 8
    initial = (
        0.5 + np.random.default_rng(0).uniform(-1, 1, (5, 16)) * np.c_[[1e-4, 0.4, 0.1, 0, 0.3]]
    )
    together = chfdm.solve(config, increments, initial)
    assert together.min() < 2e-3
    for sample in range(5):
        alone = chfdm.solve(config, increments[[sample]], initial[[sample]])
        assert np.array_equal(alone[0], together[sample])

    sheet, lanes = Sheet(config.problem, config.seed, config.grid), np.arange(1)
    (normals,) = sheet.chunks(lanes)
    first, second = sheet.stepper(lanes), sheet.stepper(lanes)
    first.advance(normals[:3])
    second.resume(3, first.solver_state())
    assert np.array_equal(first.trace(normals[3:]), second.trace(normals[3:]))


def deep_quench_on_a_line(scheme):
    """So deep that most unknowns lie at barriers, where the compiled descent often stalls."""
    settings = {"dimension": 1, "length": 8, "boundary": "neumann", "scheme": scheme}
    return flory_huggins(80, 0.2, 3, sigma=0.02, **settings)


def test_a_deep_quench_on_a_line_is_solved():
    config, dense = deep_quench_on_a_line("backward-euler")
    increments, u = solved(config, 32)
    assert u.min() > 0 and u.max() < 1
    new, drift = u[:, 1:], np.diff(u, axis=1) - 0.02 * increments
    mu = logit(np.clip(new, 1e-8, 1 - 1e-8)) + 80 * (1 - 2 * new) - new @ dense.A
    # The energy's gradient is one constant, but may push further at a barrier.
    gradient = mu + drift @ np.linalg.pinv(dense.tau * dense.B, hermitian=True, rtol=1e-10)
    highest = np.where(new > 1e-8, gradient, -np.inf).max(axis=2)
    lowest = np.where(new < 1 - 1e-8, gradient, np.inf).min(axis=2)
    assert np.all(highest < lowest + 1e-2)  # an error of 1e-10 in u, where f′ is 1e8


@pytest.mark.parametrize("scheme", ["backward-euler", "crank-nicolson"])
def test_a_deep_quench_on_a_line_keeps_its_mass_and_its_bits(scheme):
    config, _ = deep_quench_on_a_line(scheme)
    increments, u = solved(config, 16)
    assert np.abs((np.diff(u, axis=1) - 0.02 * increments).sum(axis=2)).max() < 1e-9

    # Two blocks of samples at once give the bits of one block taken a step at a time.
    sheet, lanes = Sheet(config.problem, config.seed, config.grid), np.arange(32)
    both = sheet.stepper(lanes).trace(next(iter(sheet.chunks(lanes))))
    stepper = sheet.stepper(lanes[16:])
    for normals in next(iter(sheet.chunks(lanes[16:]))):
        stepper.advance(normals[None])
    assert np.array_equal(stepper.state, both[-1, :, 16:])
