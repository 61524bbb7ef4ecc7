import itertools

import mpmath
import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.schemes.phi import phi_1, phi_2
from tests.solvers.test_family import MEMBERS, worst_gap
from tests.support import small


@pytest.mark.parametrize("problem", MEMBERS, ids="-".join)
def test_it_matches_a_dense_solver(problem):
    for (dimension, n), laplacian in itertools.product(
        [(1, 2), (1, 18), (2, 5)], ("finite-difference", "spectral")
    ):
        settings = {"scheme": "exponential-2", "laplacian": laplacian, "dimension": dimension}
        assert worst_gap(n, *problem, **settings) < 1e-9, settings


def test_strong_order_measures_and_expects_order_2_without_noise():
    ladder = {"m": [256, 512, 1024, 2048], "reference": 16384}  # short enough to be asymptotic
    config = small(n=32, sigma=0, scheme="exponential-2", strong_order__time=ladder, samples=1)
    found = chfdm.strong_order(config, axis="time").summary["time"]
    assert found["theory"] == 2 and found["order"] == pytest.approx(2, abs=0.1)


def test_the_phi_functions_lose_no_digits():
    z = np.concatenate([np.geomspace(1e-20, 1e20, 161), np.linspace(0.4, 0.6, 21)])
    with mpmath.workdps(80):
        first = [float(-mpmath.expm1(-x) / x) for x in map(mpmath.mpf, z)]
        second = [float((mpmath.expm1(-x) + x) / x**2) for x in map(mpmath.mpf, z)]
    np.testing.assert_allclose([phi_1(z), phi_2(z)], [first, second], rtol=2e-15)
    assert (phi_1(np.zeros(1)), phi_2(np.zeros(1))) == (1, 0.5)


def test_a_step_that_is_unstable_in_the_wells_is_warned_of_and_the_advice_works():
    """Its amplification there is above 1, where that of the first-order schemes is below −1."""
    settings = {
        "equation": "allen-cahn",
        "boundary": "neumann",
        "sigma": 0,
        "u0": "0.9",
        "samples": 1,
    }
    with pytest.warns(
        chfdm.ChfdmWarning, match="exponential-2 takes f explicitly.*stabilisation: 2"
    ):
        chfdm.simulate(small(**settings, scheme="exponential-2", T=2.4, m=2))
    settled = chfdm.simulate(small(**settings, scheme="exponential-2", T=60, m=50, stabilisation=2))
    assert not settled.summary["warnings"] and np.allclose(settled["u"], 1)
