"""Steps in strange units, past the limit of uniqueness, and at the ends of the range of f."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chfdm_cli as chfdm
from tests.dense import Dense, cubic
from tests.support import member, small

FLORY_HUGGINS = "0.4*log((1 + u)/(1 - u)) - u"


def middle(**changes):
    return chfdm.simulate(small(**{"n": 16, "m": 32} | changes), samples=3)["u"][0, -1, 8]


def test_a_tiny_u_is_solved_as_in_other_units():
    found = middle(m=4, sigma=0, u0="1e-11*sin(x)", f="1e24*u^3 - u")
    assert found == pytest.approx(1.99787e-12, rel=3e-6, abs=0)


def test_a_slope_that_overflows_is_flat():
    found = middle(sigma=0, u0="-sin(x)", f="u^3 + 1/(1 + exp(-1000*u)) - 0.5")
    assert found == pytest.approx(-0.579294, abs=1e-6)


def test_a_decay_may_pass_the_round_off_of_f():
    assert abs(middle(sigma=0, T=400, m=400, f="exp(u) - 1")) < 1e-14


@settings(max_examples=8)
@given(
    st.integers(-15, 15),
    st.sampled_from(["u^3 - u", "2*u - 3*tanh(u)"]),
    st.sampled_from(
        [{}, {"boundary": "periodic", "noise": "conservative"}, {"laplacian": "spectral"}]
    ),
)
def test_a_change_of_units_changes_nothing_else(tmp_path_factory, power, f, settings):
    def results(scale):
        config = member(
            **settings,
            parameters={"s": scale},
            f=f"s*({f.replace('u', '(u/s)')})",
            sigma="s*(1 + 0.5*sin(u/s))",
            u0="s*sin(x)",
        )
        options = {"output": tmp_path_factory.mktemp("units")}
        ensemble, errors = chfdm.simulate(config, **options), chfdm.strong_order(config, **options)
        density, kernel = (
            chfdm.density(config, method=m, **options) for m in ("conditional", "kde")
        )
        return ensemble.summary["warnings"], [
            ensemble["u"] / scale,
            *(errors[f"{axis}_error"] / scale for axis in ("space", "time")),
            *(part for d in (density, kernel) for part in (d["y"] / scale, d["pdf"] * scale)),
            [density.summary["l1_error"], errors.summary["time"]["order"]],
        ]

    (warnings, expected), (scaled_warnings, found) = results(1.0), results(10.0**power)
    assert len(scaled_warnings) == len(warnings)
    np.testing.assert_allclose(found[0], expected[0], rtol=0, atol=1e-9)
    for ours, theirs in zip(found[1:], expected[1:], strict=True):
        # A density divides differences of paths by the width of a cell.
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-6)


def worst_residual(f, u, increments, dense):
    """Of the steps' equation, relative to the size of its terms."""
    old, new, kicks = u[:, :-1], u[:, 1:], increments @ dense.kick_matrix(u[0, 0], 0).T
    residual = new + dense.tau * (f(new) - new @ dense.A) @ dense.B - old - kicks
    terms = dense.tau * (np.abs(f(new)) + np.abs(new) @ np.abs(dense.A)) @ np.abs(dense.B)
    return (np.abs(residual).max(axis=2) / (terms + np.abs(old) + np.abs(kicks)).max(axis=2)).max()


@pytest.mark.parametrize(
    ("text", "f", "T", "samples", "settings"),
    [
        ("u^3 - u", cubic, 1e4, 100_000, {}),
        ("2*u - 12*tanh(u)", lambda u: 2 * u - 12 * np.tanh(u), 2, 20_000, {}),
        ("u + 80*sin(3*u)", lambda u: u + 80 * np.sin(3 * u), 100, 2000, {}),
        ("300*(u^3 - u)", lambda u: 300 * cubic(u), 100, 4000, {"boundary": "periodic"}),
        ("u^3 - u", cubic, 1e4, 4000, {"boundary": "neumann", "equation": "allen-cahn"}),
        ("u^3 - u", cubic, 1e3, 48, {"laplacian": "spectral"}),
    ],
)
def test_steps_far_past_the_limit_of_uniqueness_are_solved(text, f, T, samples, settings):
    config, dense = member(n=8, m=8, T=T, sigma=1, f=text, **settings), Dense(8, 8, T, **settings)
    increments = chfdm.increments(config, range(samples))
    u = config.grid.unknowns(chfdm.solve(config, increments))
    assert worst_residual(f, u, increments, dense) < 1e-9


@pytest.mark.parametrize(
    "settings", [{}, {"boundary": "neumann", "equation": "allen-cahn"}], ids=str
)
def test_a_logarithmic_potential_stays_in_its_range_and_says_when_it_touches_the_end(settings):
    config = member(n=32, m=64, sigma=3, u0="0.5*sin(x)", f=FLORY_HUGGINS, **settings)
    increments, dense = chfdm.increments(config, range(16)), Dense(32, 64, 0.25, **settings)
    with pytest.warns(chfdm.ChfdmWarning, match="within round-off of an end"):
        u = config.grid.unknowns(chfdm.solve(config, increments))
    assert 1 - 1e-13 < np.abs(u).max() < 1
    # The f that the step's equation asks for, inverted, must give u back.
    old, new = u[:, :-1], u[:, 1:]
    mu = (old + 3 * increments / dense.h**0.5 - new) @ np.linalg.inv(dense.tau * dense.B)
    inverted = np.tanh((mu + new @ dense.A + new) / 0.8)
    # An error of 1e-10 in u is one of up to 1/(τ·smallest B) + 4/h² times that in f.
    assert np.abs(inverted - new).max() < 1e-10 * (1 / dense.tau + 4 / dense.h**2) / 0.8


def test_a_logarithmic_potential_has_no_false_fall():
    result = chfdm.simulate(small(sigma=0.1, u0="0.5*sin(x)", f=FLORY_HUGGINS, T=20, m=2))
    assert not any("falls" in warning for warning in result.summary["warnings"])


def test_a_jump_in_f_is_named():
    with pytest.raises(chfdm.RunError, match="has no jump"):
        chfdm.simulate(small(f="u + 5*sign(u)", T=1))


@pytest.mark.parametrize("power", [3, 5])
@pytest.mark.parametrize("equation", ["cahn-hilliard", "allen-cahn"])
def test_random_polynomials_are_solved_however_wild_the_first_guess(equation, power):
    random = np.random.default_rng(0)
    for n in [2, 3, 5, 16] * 15:
        tau, sigma, size, top = 10 ** random.uniform([-6, -2, -2, -1], [-2, 2.5, 2, 2])
        f = np.polynomial.Polynomial([*random.normal(size=3), *[0] * (power - 3), top])
        settings = {"n": n, "m": 4, "T": 4 * tau, "sigma": sigma, "u0": f"{size}*sin(2*x)"}
        text = " + ".join(f"({c})*u^{k}" for k, c in enumerate(f.coef))
        config = small(
            **settings, f=text.replace("*u^0", ""), equation=equation, boundary="periodic"
        )
        increments, h = chfdm.increments(config, range(16)), np.pi / n
        u, identity = chfdm.solve(config, increments), np.eye(n)
        A = (np.roll(identity, 1, 0) + np.roll(identity, -1, 0) - 2 * identity) / h**2
        B, new = -A if equation == "cahn-hilliard" else identity, u[:, 1:]
        residual = new + tau * (f(new) - new @ A) @ B - u[:, :-1] - sigma * increments / h**0.5
        jacobian = identity + tau * (B * f.deriv()(new)[..., None, :] - B @ A)
        errors = np.abs(np.linalg.solve(jacobian, residual[..., None])).max(axis=(2, 3))
        assert np.all(errors < 1e-10 * np.abs(new).max(axis=2)), (settings, text)
