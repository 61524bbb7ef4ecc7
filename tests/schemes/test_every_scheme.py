"""What every scheme must do. A new one is tested here as soon as it is listed."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import chfdm_cli as chfdm
from chfdm_cli.schemes import SCHEMES
from chfdm_cli.schemes.linear import is_linear
from chfdm_cli.solvers.general.engine import GeneralEngine
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.stepper import Stepper
from tests.dense import Dense, cubic
from tests.support import small

pytestmark = pytest.mark.parametrize("scheme", SCHEMES)
# Mild enough that even a fully explicit scheme is stable, and shows its order.
MILD = {"n": 4, "T": 0.1, "boundary": "neumann", "kappa": 0.3, "u0": "0.2 + cos(x)"}


def advanced(config, samples, steps, stepper=None):
    sheet, lanes = Sheet(config.problem, 0, config.grid), np.array(samples)
    stepper = stepper or Stepper(config.problem, config.grid, lanes, engine=GeneralEngine)
    for normals in sheet.chunks(lanes, steps, start=stepper.step):
        stepper.advance(normals)
    return stepper


@pytest.mark.parametrize("stabilisation", [0, 1.5])
def test_it_has_its_stated_order_without_noise(scheme, stabilisation):
    """The source depends on t, so a stage at the wrong time lowers the order."""
    dense = Dense(4, 1, 0.1, boundary="neumann", kappa=0.3)
    exact = solve_ivp(
        lambda t, u: -dense.B @ (cubic(u) - 0.3 * dense.A @ u) + np.sin(20 * t + dense.x) - u,
        (0, 0.1),
        0.2 + np.cos(dense.x),
        method="DOP853",
        rtol=1e-13,
        atol=1e-14,
    ).y[:, -1]
    errors = []
    for m in (16, 32):
        config = small(
            **MILD,
            m=m,
            sigma=0,
            source="sin(20*t + x) - u",
            scheme=scheme,
            stabilisation=stabilisation,
        )
        errors.append(np.abs(advanced(config, [0], m).state[:, 0] - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(SCHEMES[scheme].order, abs=0.1)


def test_a_short_step_adds_the_kick_once(scheme):
    config = small(**MILD | {"T": 1e-10}, m=1, scheme=scheme)
    increments = chfdm.increments(config, [0])
    before, after = chfdm.solve(config, increments)[0]
    kick = (1 + 0.5 * np.sin(before)) * increments[0, 0] / np.sqrt(np.pi / 4)
    np.testing.assert_allclose(after - before, kick, rtol=0, atol=1e-3 * np.abs(kick).max())


def test_it_keeps_nothing_from_step_to_step(scheme):
    config = small(**MILD, scheme=scheme)
    resumed = advanced(config, [0], 0)
    resumed.resume(5, advanced(config, [0], 5).solver_state())
    assert np.array_equal(advanced(config, [0], 16, resumed).state, advanced(config, [0], 16).state)


def test_a_sample_does_not_depend_on_its_neighbours(scheme):
    config = small(**MILD, scheme=scheme)
    alone, among_others = advanced(config, [3], 16), advanced(config, range(16), 16)
    assert np.array_equal(alone.state[:, 0], among_others.state[:, 3])


def test_it_keeps_the_mass(scheme):
    config = small(**MILD, noise="conservative", sigma=0.1, scheme=scheme)
    assert advanced(config, [0], 16).state.mean() == pytest.approx(0.2, abs=1e-13)


def test_its_linear_analysis_is_what_it_does(scheme):
    config = small(**MILD, f="0.7*u", sigma=0.4, stabilisation=0.2, scheme=scheme)
    exact = chfdm.density(config, samples=2).summary.get("exact")
    if not is_linear(SCHEMES[scheme]):
        assert exact is None
        return
    # u(T, x) is linear in the increments, so one solve for each gives its mean and its variance.
    units = np.vstack([np.zeros(64), np.eye(64)]).reshape(65, 16, 4)
    values = config.grid.interpolate(chfdm.solve(config, units)[:, -1], np.pi / 2)
    std = np.sqrt(config.tau * np.sum((values[1:] - values[0]) ** 2))
    assert (exact["mean"], exact["std"]) == pytest.approx((values[0], std), rel=1e-9)


def test_it_is_implicit_only_if_it_says_so(scheme):
    config = small(**MILD, scheme=scheme)
    undeclared = replace(config.grid.method, scheme=replace(SCHEMES[scheme], implicit_share=0.0))
    try:
        Stepper(
            config.problem,
            replace(config.grid, method=undeclared),
            np.arange(1),
            engine=GeneralEngine,
        )
        solves = False
    except AssertionError:
        solves = True
    assert solves == (SCHEMES[scheme].implicit_share > 0)


def test_the_experiments_take_it(scheme):
    ladders = {"m": [4, 8, 16], "reference": 64}
    config = small(
        **MILD, scheme=scheme, samples=16, strong_order__time=ladders, density__time=ladders
    )
    results = [
        chfdm.simulate(config),
        chfdm.strong_order(config, axis="time"),
        chfdm.weak_order(config, axis="time"),
        chfdm.density(config),
        chfdm.density(config, converge=True, axis="time"),
    ]
    assert [result.config.scheme for result in results] == [scheme] * 5
    assert results[1].summary["time"]["order"] > 0
