import numpy as np
import pytest
from scipy.integrate import quad

import chfdm_cli as chfdm
from chfdm_cli.problem.potential import potential_values
from tests import oracles
from tests.dense import Dense
from tests.support import BOUNDARIES, member, small


@pytest.mark.parametrize("laplacian", ["finite-difference", "spectral"])
@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_each_observable_is_its_definition(boundary, dimension, laplacian):
    settings = {"n": 6, "m": 5, "T": 0.1, "length": 2, "kappa": 0.3, "boundary": boundary}
    settings |= {"dimension": dimension, "laplacian": laplacian}
    observables = {
        "E": "energy",
        "size": "exp(-integral(1 + x*u^2)) + mass",
        "span": "maximum(u - x) - minimum(u)",
        "edge": "at(0.1)" if dimension == 1 else "at(0.1, 1.5)",
    }
    config, dense = member(**settings, observables=observables, save__every=1), Dense(**settings)
    result = chfdm.simulate(config, samples=3)
    u, x = result["u"], result["x"].reshape(-1, *[1] * (dimension - 1))
    inner = config.grid.unknowns(u).reshape(3, 6, -1)

    def integral(g):
        for _ in range(dimension):
            g = np.trapezoid(g, dx=dense.h) if boundary == "dirichlet" else dense.h * g.sum(axis=-1)
        return g

    density = inner**4 / 4 - inner**2 / 2 - 0.15 * inner * (inner @ dense.A)
    expected = {
        "E": dense.h**dimension * density.sum(axis=2),
        "size": np.exp(-integral(1 + x * u**2)) + integral(u),
        "span": (u - x).reshape(3, 6, -1).max(axis=2) - u.reshape(3, 6, -1).min(axis=2),
        "edge": inner @ dense.weights(*(0.1, 1.5)[:dimension]),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(result[f"observable_{name}"], values, rtol=1e-12, atol=1e-13)
    assert result["observable_time"].tolist() == [0, 0.02, 0.04, 0.06, 0.08, 0.1]


@pytest.mark.parametrize(
    ("settings", "f", "kinks"),
    [
        ({"f": "(u - 0.3)^5 - u"}, lambda u: (u - 0.3) ** 5 - u, []),
        ({"f": "2*u - 3*tanh(500*u)"}, lambda u: 2 * u - 3 * np.tanh(500 * u), [-0.05, 0.05]),
        (
            {"f": "max(u, 0.37) + sign(u + 1.01)"},
            lambda u: max(u, 0.37) + np.sign(u + 1.01),
            [0.37, -1.01],
        ),
        ({"f": "sin(9*u)"}, lambda u: np.sin(9 * u), []),
        ({"f": "atanh(u/3.001)"}, lambda u: np.arctanh(u / 3.001), []),
        ({"cutoff": 0.6}, oracles.cut_off(oracles.cubic, 0.6), [-1.6, -0.6, 0.6, 1.6]),
    ],
)
def test_the_potential_is_the_integral_of_f(settings, f, kinks):
    points = np.array([-3, -1.2, -1e-3, 0, 1e-9, 0.4, 1, 3])
    expected = [
        quad(
            f,
            0,
            u,
            points=[k for k in kinks if 0 < k * np.sign(u) < abs(u)],
            epsabs=1e-13,
            limit=200,
        )[0]
        for u in points
    ]
    found = potential_values(small(**settings).problem, points)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11)
    assert potential_values(small(**settings).problem, points[5:6])[0] == found[5]


def test_a_given_potential_keeps_its_constant_and_drives_the_same_paths():
    shared = {"boundary": "neumann", "observables": {"energy": "energy"}}
    given, derived = (
        chfdm.simulate(member(**shared, **s)) for s in ({"potential": "(u^2 - 1)^2/4"}, {})
    )
    np.testing.assert_allclose(given["u"], derived["u"], rtol=0, atol=1e-10)
    np.testing.assert_allclose(given["observable_energy"] - derived["observable_energy"], np.pi / 4)


def test_no_bit_of_an_integral_depends_on_how_many_samples_run_together():
    config = member(n=300, observables={"m": "mass"})
    most, *fewer = (
        chfdm.simulate(config, samples=samples, output=f"{samples}", workers=1)["observable_m"]
        for samples in (40, 3, 2, 1)
    )
    assert all(np.array_equal(one, most[: len(one)]) for one in fewer)


def test_about_256_observations_by_default_with_both_ends():
    times = chfdm.simulate(member(m=1001, observables={"m": "mass"}), samples=3)["observable_time"]
    assert (times[0], times[-1]) == (0, 0.25) and 200 < len(times) <= 257


def test_an_observable_that_is_not_finite_is_stored_and_named():
    with pytest.warns(chfdm.ChfdmWarning, match="observable root is not finite"):
        result = chfdm.simulate(member(u0=0, observables={"root": "sqrt(mass)"}), plot=True)
    assert np.isnan(result["observable_root"]).any()
