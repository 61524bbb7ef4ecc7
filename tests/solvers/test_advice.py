"""Each setting that a warning or a failure advises is followed, and the run must then work."""

import re

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.problem.cautions import problem_warnings

BASE = {"n": 8, "m": 20, "T": 0.4, "length": 8, "sigma": 0, "u0": "sin(x)", "samples": 3}
MIXTURE = {"u0": "0.5 + 0.4*(rand() - 0.5)", "boundary": "periodic", "dimension": 2}
TILTED = {
    "equation": "allen-cahn",
    "boundary": "neumann",
    "potential": "u^2*(1-u)^2 - 0.05*u^3*(6*u^2 - 15*u + 10)",
    "u0": "x < 1",
    "T": 2,
}


def flory_huggins(chi):
    return MIXTURE | {"potential": f"u*log(u) + (1-u)*log(1-u) + {chi}*u*(1-u)"}


def warnings_of(settings):
    config = chfdm.load_config(BASE | settings)
    return " ".join(problem_warnings(config.problem, [config.grid]))


def run(settings, scheme=None):
    config = chfdm.load_config(BASE | settings)
    return chfdm.solve(config, chfdm.increments(config, range(3)), scheme=scheme)


def failure_of(settings, scheme=None):
    with pytest.raises(chfdm.RunError) as caught:
        run(settings, scheme)
    return str(caught.value)


def advised(message, settings):
    """The settings after each of the changes that a message advises."""
    changes = [{key: value} for key, value in re.findall(r"`(\w+): ([^`]+)`", message)]
    for limit in re.findall(r"tau < ([\d.e-]*\d)", message):
        changes.append({"m": int((BASE | settings)["T"] / float(limit)) + 1})
    return [settings | change for change in changes]


@pytest.mark.parametrize("scheme", ["semi-implicit", "exponential"])
@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({"f": "90*(u^3 - u)"}, 3),
        ({"f": "90*(u^3 - u)", "sigma": 1, "equation": "allen-cahn"}, 3),
        ({"u0": "4*sin(x)", "T": 4}, 3),
        ({"u0": "20*sin(x)"}, 2),  # a stabilisation would freeze it
        (flory_huggins(5) | {"T": 2}, 1),
        (flory_huggins(80), 1),
    ],
    ids=str,
)
def test_each_remedy_for_an_explicit_step_works(settings, count, scheme):
    settings = settings | {"scheme": scheme}
    remedies = advised(failure_of(settings), settings)
    assert len(remedies) == count
    assert advised(warnings_of(settings), settings) in ([], remedies)
    for remedy in remedies:
        u = run(remedy)
        assert np.abs(u).max() < 2 * max(1, np.abs(u[:, 0]).max())
        assert "unstable" not in warnings_of(remedy)


@pytest.mark.parametrize("chi", [10, 80])
def test_a_well_beside_a_barrier_is_found(chi):
    warning = warnings_of(flory_huggins(chi) | {"scheme": "semi-implicit", "T": 0.02})
    assert "unstable in a well" in warning and "stabilisation" not in warning


@pytest.mark.parametrize(
    "changes",
    [{}, {"sigma": 0.3}, {"u0": "rand()", "dimension": 2}, {"equation": "cahn-hilliard"}],
    ids=str,
)
def test_a_fall_of_f_that_u_never_meets_gets_no_warning(changes):
    assert warnings_of(TILTED | changes) == ""
    assert np.abs(run(TILTED | changes) - 0.5).max() < 1.5


def test_a_far_well_does_not_make_a_step_unstable():
    settings = {"f": "u*(u - 5)*(u - 30)", "equation": "allen-cahn", "scheme": "semi-implicit"}
    assert warnings_of(settings | {"m": 40}) == ""  # f′ is 150 at 0, and 750 at 30
    assert np.abs(run(settings | {"m": 40})[:, -1]).max() < 1e-6
    assert "f' = 75" in warnings_of(settings | {"m": 40, "u0": "20*sin(x)"})


@pytest.mark.parametrize(
    ("settings", "fall"),
    [
        (TILTED | {"T": 40}, 1.05),
        (flory_huggins(10), 16),
        ({"f": "u^3 - 6*u", "equation": "allen-cahn", "T": 1000}, 6),  # 1/6 must not round up
        ({"u0": "1 + 0.01*sin(x)", "boundary": "neumann", "sigma": 1, "T": 100}, 1),
    ],
    ids=str,
)
def test_the_advised_step_has_one_solution(settings, fall):
    warning = warnings_of(settings)
    assert f"f' falls to -{fall}," in warning
    (remedy,) = advised(warning, settings)
    assert "several solutions" not in warnings_of(remedy)


@pytest.mark.parametrize("scheme", ["backward-euler", "semi-implicit"])
@pytest.mark.parametrize("settings", [{"f": "-u^3", "u0": 5}, TILTED | {"u0": 5}], ids=str)
def test_a_solution_that_itself_blows_up_gets_no_advice(settings, scheme):
    settings = settings | {"scheme": scheme}
    message = failure_of(settings)
    assert "the solution itself" in message
    assert not advised(message + warnings_of(settings), settings)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"equation": "allen-cahn"},
        {"potential": None, "f": "log(u/(1 - u)) + 3*(1 - 2*u)"},
        {"potential": None, "f": "log(u - 0.1)"},
    ],
    ids=str,
)
def test_dirichlet_walls_outside_the_range_of_f_suggest_neumann(changes):
    settings = flory_huggins(3) | {"boundary": "dirichlet"} | changes
    settings = {key: value for key, value in settings.items() if value is not None}
    warning = warnings_of(settings)
    (remedy,) = advised(warning, settings)
    assert remedy["boundary"] == "neumann" and "Subtract" not in warning
    assert warnings_of(remedy) == "" and run(remedy).min() > 0


@pytest.mark.parametrize("f", ["log((1 + u)/(1 - u))", "u*log(abs(u))", "cos(u) - 1"])
def test_dirichlet_walls_suit_an_f_that_vanishes_at_zero(f):
    assert warnings_of({"f": f, "u0": "0.5*sin(x)", "T": 1e-3}) == ""


@pytest.mark.parametrize("noise", [{}, {"noise": "coloured", "spectrum": "exp(-lambda)"}], ids=str)
def test_a_mass_that_leaves_the_range_is_named(noise):
    settings = flory_huggins(3) | {"sigma": 30, "m": 5, "T": 0.1} | noise
    message = failure_of(settings)
    (remedy,) = advised(message, settings)
    remedy.pop("spectrum", None)
    assert "mean of u" in message and "no spectrum" in message and run(remedy).min() > 0


@pytest.mark.parametrize(
    ("settings", "advice", "change"),
    [
        ({"sigma": "3*sqrt(u)", "u0": 0.1}, "sqrt(abs(u))", {"sigma": "3*sqrt(abs(u))"}),
        ({"f": "sqrt(u)", "sigma": 1, "u0": 0.1}, "sqrt(abs(u))", {"f": "sqrt(abs(u))"}),
        (
            {"f": "sqrt(u)", "sigma": 1, "u0": 0.1, "scheme": "semi-implicit"},
            "sqrt(abs(u))",
            {"f": "sqrt(abs(u))"},
        ),
        ({"f": "5*sign(u)", "sigma": 1}, "tanh(100*u)", {"f": "5*tanh(100*u)"}),
        (
            flory_huggins(3) | {"u0": "1.2*rand()", "scheme": "crank-nicolson"},
            "a u0 within the range",
            {"u0": "rand()"},
        ),
    ],
    ids=str,
)
def test_an_advised_expression_works(settings, advice, change):
    assert advice in failure_of(settings)
    assert np.isfinite(run(settings | change)).all()


def test_a_smaller_step_cures_a_users_explicit_scheme():
    def euler(u, kick, step):
        return u + kick - step.tau * step.apply(lambda lam: lam**2, u)

    assert "smaller tau" in failure_of({"T": 20}, euler)
    assert np.abs(run({"T": 20, "m": 200}, euler)).max() <= 1
