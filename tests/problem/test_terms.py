"""What is said of sources, wall values, a mobility in u and Stratonovich noise."""

import re

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.problem.cautions import problem_warnings
from chfdm_cli.problem.orders import expected_orders
from tests.support import LINEAR, member, small

EXPLICIT = {"scheme": "semi-implicit"}
TERMS = {
    "source": {"source": "sin(x)*t"},
    "wall_value": {"wall_value": "t"},
    "mobility": {"mobility": "1 + u^2", **EXPLICIT},
    "stratonovich": {"interpretation": "stratonovich", "sigma": "1 + 0.5*sin(u)"},
}


def warnings_of(**settings):
    config = member(**settings)
    return " ".join(problem_warnings(config.problem, [config.grid]))


def orders_of(**settings):
    config = member(**settings)
    orders = expected_orders(config.problem, config.grid)
    return orders.space, orders.time


@pytest.mark.parametrize("scheme", ["backward-euler", "crank-nicolson", "exponential-2"])
def test_a_stiff_source_is_warned_of_and_stopped_and_the_advice_works(scheme):
    settings = {"source": "-400*u", "boundary": "neumann", "f": 0, "sigma": 0, "scheme": scheme}
    (tau,) = re.findall(r"source explicitly.*Use tau < ([\d.]+)\.", warnings_of(**settings))
    with pytest.raises(chfdm.RunError, match="blew up.*the source explicitly"):
        chfdm.simulate(small(**settings), samples=1)
    result = chfdm.simulate(small(**settings, m=int(0.25 / float(tau)) + 1), samples=1)
    assert not result.summary["warnings"] and np.abs(result["u"]).max() < 1e-3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"source": "sqrt(0.1 - t)"}, r"source = sqrt\(0.1 - t\) overflows or is undefined"),
        ({"mobility": "sqrt(1.01 - u)", "source": 50, **EXPLICIT}, r"mobility = .* is undefined"),
    ],
)
def test_a_term_that_fails_during_a_run_is_named(settings, message):
    with pytest.raises(chfdm.RunError, match=message):
        chfdm.simulate(small(**settings, sigma=0), samples=1)


@pytest.mark.parametrize("scheme", ["backward-euler", "crank-nicolson"])
def test_an_implicit_scheme_refuses_a_mobility_in_u_and_names_one_that_takes_it(scheme):
    with pytest.raises(chfdm.InputError, match=f"{scheme}.*mobility.*`scheme: semi-implicit`"):
        chfdm.simulate(small(mobility="1 + u^2", scheme=scheme))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (TERMS["stratonovich"], "Stratonovich's correction for this white noise grows"),
        (TERMS["mobility"], "too rough for any known limit"),
    ],
)
def test_white_noise_may_lose_its_limit_and_a_smooth_noise_keeps_it(settings, words):
    assert words in warnings_of(**settings) and orders_of(**settings) == (None, None)
    assert not warnings_of(**settings, noise="coloured")
    assert orders_of(**settings, noise="coloured") == (2, 0.5)


def test_additive_noise_is_the_same_in_either_sense():
    assert small(sigma=1, interpretation="stratonovich").problem == small(sigma=1).problem


@pytest.mark.parametrize(
    ("settings", "orders"),
    [
        ({"source": "sin(x + t) - u"}, (2, 2)),
        ({"source": "t > 0.1"}, (None, None)),
        ({"wall_value": "t^2"}, (2, 2)),
        ({"wall_value": "t > 0.1"}, (None, None)),
        ({"mobility": "1 + u^2"}, (2, None)),
    ],
)
def test_theory_is_quoted_only_where_it_holds(settings, orders):
    assert orders_of(**settings, sigma=0, scheme="exponential-2") == orders


@pytest.mark.parametrize("term", TERMS)
def test_no_exact_answer_or_tolerance_ignores_a_term(term):
    config = member(**LINEAR | TERMS[term], noise="coloured", samples=2)
    assert not chfdm.density(config).summary.get("exact")
    for experiment in (chfdm.expect, chfdm.density):
        with pytest.raises(chfdm.InputError, match=f"tolerance cannot be used with.*{term}"):
            experiment(config, tolerance=0.1)


def test_a_result_has_the_wall_values_of_each_time():
    config = small(wall_value="x + 4*t", save__times=[0, 0.1, 0.25], samples=1)
    assert np.allclose(
        chfdm.simulate(config)["u"][0][:, [0, -1]], np.add.outer([0, 0.4, 1], [0, np.pi])
    )
    with pytest.raises(chfdm.InputError, match="point mass at 1,"):
        chfdm.density(config, x=0)


def test_an_implicit_step_between_walls_keeps_its_accuracy_on_a_fine_grid():
    """A straight line with f = 0 is steady. The walls' share of a step is 10¹⁰ times as large."""
    config = small(n=4096, f=0, sigma=0, u0="1 + x", wall_value="1 + x", m=4, samples=1)
    result = chfdm.simulate(config)
    assert np.abs(result["u"][0, -1] - 1 - result["x"]).max() < 1e-12


def test_a_logarithmic_potential_takes_walls_inside_its_range():
    settings = {"f": "log(u/(1 - u)) + 3*(1 - 2*u)", "equation": "allen-cahn", "u0": 0.6}
    assert "not finite" in warnings_of(**settings, wall_value=1.5)
    config = small(**settings, wall_value=0.5, sigma=0, T=8, m=64, samples=1, kappa=0.05)
    paths = [chfdm.simulate(config, scheme=name) for name in ("backward-euler", "crank-nicolson")]
    assert not paths[0].summary["warnings"] and paths[0]["u"].max() > 0.9
    np.testing.assert_allclose(paths[0]["u"], paths[1]["u"], atol=1e-4)  # both are steady by then


@pytest.mark.parametrize("laplacian", ["finite-difference", "spectral"])
def test_the_energy_counts_the_walls(laplacian):
    """For u = y on the unit square, ∫ F + |∇u|²/2 is 3 + 1/2."""
    settings = {"dimension": 2, "length": 1, "u0": "y", "wall_value": "y", "potential": "3 + 0*u"}
    config = small(**settings, sigma=0, laplacian=laplacian, observables__e="energy", samples=1)
    assert chfdm.simulate(config)["observable_e"] == pytest.approx(3.5, rel=1e-12)
