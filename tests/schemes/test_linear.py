"""A scheme that is added is never taken for another one."""

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.schemes import SCHEMES
from chfdm_cli.schemes.linear import decay_step, is_linear
from chfdm_cli.schemes.scheme import Scheme
from tests.commands.test_manual import blocks
from tests.dense import Dense, cubic
from tests.support import LINEAR, ROOT, small


class ForwardEuler(Scheme):
    def step_for(self, terms):
        return lambda u, kick, t: terms.from_modes(
            u.modes + terms.tau * terms.drift(u, t) + kick.modes
        )


class Tamed(Scheme):
    def step_for(self, terms):
        def step(u, kick, t):
            drift = terms.from_modes(terms.drift(u, t)).values
            return terms.from_values(
                u.values + terms.tau * drift / (1 + terms.tau * abs(drift)) + kick.values
            )

        return step


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_new_scheme_runs_as_itself_where_compiled_engines_take_ours(monkeypatch, dimension):
    monkeypatch.setitem(SCHEMES, "forward", ForwardEuler("forward", order=1))
    config = small(scheme="forward", n=18, m=1, T=1e-4, sigma=0, u0="x^2", dimension=dimension)
    dense = Dense(18, 1, 1e-4, dimension=dimension)
    u = dense.points[0] ** 2
    found = config.grid.unknowns(chfdm.solve(config, chfdm.increments(config, [0]))[0, 1])
    np.testing.assert_allclose(found.ravel(), u - 1e-4 * dense.B @ (cubic(u) - dense.A @ u), 1e-10)


def test_a_scheme_that_is_not_linear_gets_no_exact_answer(monkeypatch):
    monkeypatch.setitem(SCHEMES, "tamed", Tamed("tamed", order=1))
    assert is_linear(ForwardEuler("forward", order=1)) and not is_linear(SCHEMES["tamed"])
    assert chfdm.density(small(**LINEAR, n=4), samples=2).summary["exact"]
    assert not chfdm.density(small(**LINEAR, n=4, scheme="tamed"), samples=2).summary.get("exact")


@pytest.mark.parametrize(
    ("scheme", "amplification", "noise_factor"),
    [
        ("backward-euler", 1 / 4, 1 / 4),
        ("crank-nicolson", -1 / 5, 2 / 5),
        ("semi-implicit", 1 / 4, 1 / 4),
        ("exponential", np.exp(-3), np.sqrt((1 - np.exp(-6)) / 6)),
        ("exponential-2", np.exp(-3), np.sqrt((1 - np.exp(-6)) / 6)),
    ],
)
def test_the_factors_are_those_of_the_formulas(scheme, amplification, noise_factor):
    assert decay_step(SCHEMES[scheme], z=3.0) == pytest.approx((amplification, noise_factor))


def test_the_scheme_in_the_guide_runs(monkeypatch):
    (source,) = [
        text for text in blocks(ROOT / "docs" / "development.md", "python") if "SCHEME =" in text
    ]
    exec(source, defined := {})
    monkeypatch.setitem(SCHEMES, "lie-splitting", defined["SCHEME"])
    u = chfdm.simulate(
        small(scheme="lie-splitting", laplacian="spectral", f=0, sigma=0), samples=1
    )["u"]
    assert u[0, -1, 4] == pytest.approx(np.exp(-0.25))
