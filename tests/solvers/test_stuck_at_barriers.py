"""A step on a line must not stop at a barrier, and results in which one could are not reused."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.special import logit

import chfdm_cli as chfdm
from tests.solvers.test_barriers import MIXTURE, flory_huggins, solved
from tests.support import refusal

MILD = {
    "n": 8,
    "m": 2,
    "T": 0.002,
    "length": 4,
    "boundary": "neumann",
    "noise": "conservative",
    "sigma": 0.01,
    "u0": "0.5 + 0.1*cos(x)",
    "potential": "u*log(u) + (1-u)*log(1-u) + 3*u*(1-u)",
    "samples": 1,
}


@pytest.mark.filterwarnings("ignore::chfdm_cli.ChfdmWarning")
@pytest.mark.parametrize("scheme", ["backward-euler", "crank-nicolson"])
@pytest.mark.parametrize(
    ("chi", "tau", "boundary"),
    [(80, 0.002, "neumann"), (80, 0.002, "periodic"), (20, 0.2, "neumann"), (20, 0.2, "periodic")],
)
def test_every_step_of_a_deep_quench_solves_its_equation(chi, tau, boundary, scheme):
    settings = {"dimension": 1, "n": 32, "length": 8, "boundary": boundary, "scheme": scheme}
    config, dense = flory_huggins(chi, tau, 8, u0=MIXTURE, **settings)
    _, u = solved(config, 16)
    share = 0.5 if scheme == "crank-nicolson" else 1
    pull = share * tau * dense.B

    def mu(state):
        return logit(np.clip(state, 1e-8, 1 - 1e-8)) + chi * (1 - 2 * state) - state @ dense.A

    b = u[:, 0] + mu(u[:, 0]) @ pull
    for step in range(config.m):
        old, new = u[:, step], u[:, step + 1]
        b = old if share == 1 else 2 * old - b
        # The energy's gradient is one constant, but may push further at a barrier.
        gradient = mu(new) + (new - b) @ np.linalg.pinv(pull, hermitian=True, rtol=1e-10)
        highest = np.where(new > 1e-8, gradient, -np.inf).max(axis=1)
        lowest = np.where(new < 1 - 1e-8, gradient, np.inf).min(axis=1)
        assert np.all(highest < lowest + 1e-2)  # an error of 1e-10 in u, where f′ is 1e8


@pytest.mark.filterwarnings("ignore::chfdm_cli.ChfdmWarning")
@pytest.mark.parametrize(
    ("settings", "released", "renamed"),
    [
        ({}, "9f09ca2d7bf0", False),
        ({"dimension": 2}, "5069509f2f21", True),
        ({"laplacian": "spectral", "sigma": 0}, "277e175cd96b", True),
        ({"T": 4}, "a1bb9f6e4c86", True),
        ({"sigma": 1}, "93883f47bb1d", True),
        ({"u0": "1e-9 + 0.5*(x < 2)"}, "e7bc6878fa39", True),
        ({"dimension": 2, "scheme": "semi-implicit"}, "33b144cd24c3", False),
        ({"dimension": 2, "potential": "u^4"}, "9885d3995c9f", False),
    ],
)
def test_only_samples_that_could_stick_lose_their_names(settings, released, renamed):
    assert (released not in Path(chfdm.simulate(MILD | settings).path).name) == renamed


@pytest.mark.filterwarnings("ignore::chfdm_cli.ChfdmWarning")
def test_an_earlier_ensemble_opens_but_gives_no_density():
    result = chfdm.simulate(MILD | {"T": 4, "samples": 20})
    u = result["u"]
    with h5py.File(result.path, "r+") as file:
        file.attrs["analysis_revision"] = 2
    assert np.array_equal(chfdm.open_result(result.path)["u"], u)
    assert "could leave u stuck" in refusal("density", result.path)
