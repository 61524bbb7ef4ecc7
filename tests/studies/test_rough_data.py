"""Theory, spectra and growth laws are quoted only where they apply."""

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.problem.orders import Orders, expected_orders
from chfdm_cli.problem.smoothness import smoothness
from chfdm_cli.studies.coarsening import growth_law
from chfdm_cli.studies.ensemble import Ensemble
from chfdm_cli.studies.weak_order.study import WeakOrder
from tests.support import small

SMOOTH = {"noise": "coloured", "spectrum": "exp(-lambda/4)", "sigma": 1}
TRAPEZOID = {"scheme": "crank-nicolson", "sigma": 0}
RING = {"noise": "coloured", "spectrum": "9.5 < sqrt(lambda) < 10.5", "sigma": 1, "kappa": 0.01}
RING |= {"dimension": 2, "boundary": "periodic", "length": "2*pi", "equation": "allen-cahn"}


@pytest.mark.parametrize(
    ("u0", "derivatives"),
    [("x < 1", 0.5), ("1", 0.5), ("min(x, pi - x)", 1.5), ("x*(pi - x)", 2.5), ("sin(x)", np.inf)],
)
def test_derivatives_are_those_of_the_sine_series(u0, derivatives):
    found = smoothness(small(u0=u0, f=0).problem, 1.0).u0_in_modes
    assert found == pytest.approx(derivatives, abs=0.05)


@pytest.mark.parametrize(
    ("settings", "space", "time"),
    [
        (SMOOTH, 2, 1),
        (SMOOTH | {"u0": "x < 1"}, None, 1),
        (SMOOTH | {"u0": "sin(x) + 0.01*tanh(1e9*(x - 1))"}, None, 1),
        (SMOOTH | {"u0": "1"}, 2, 1),
        (SMOOTH | {"u0": "abs(x - 1)"}, 2, 1),
        (SMOOTH | {"u0": "(x - 1)^2 + (y - 2)^2 < 0.2", "dimension": 2}, None, 1),
        (SMOOTH | {"sigma": "x < 1"}, None, None),
        (SMOOTH | {"sigma": "1 + (y < 1)", "dimension": 2}, None, None),
        (SMOOTH | {"sigma": "1 + x", "boundary": "periodic"}, 2, None),
        (SMOOTH | {"sigma": "1 + x", "boundary": "neumann"}, 2, 1),
        (SMOOTH | {"sigma": "t < 0.12"}, 2, None),
        (SMOOTH | {"sigma": "t < 0.3"}, 2, 1),
        ({"u0": "x < 1"}, 1, 3 / 8),
        ({"sigma": "x < 1"}, None, 3 / 8),
        ({"sigma": "u > 0.5"}, None, None),
        ({"sigma": "sqrt(abs(u))"}, None, None),
        ({"sigma": "1 + abs(u)*cos(x + t)"}, 1, 3 / 8),
        ({"f": "u^3 - sign(u)"}, None, None),
        ({"f": "atanh(u) - 2*u", "u0": "sin(x)/2"}, 1, 3 / 8),
        ({"f": "1e8*(u^3 - u) + exp(u) - 1"}, 1, 3 / 8),
        (TRAPEZOID, 2, 2),
        (TRAPEZOID | {"u0": 1}, None, None),
        (TRAPEZOID | {"u0": 1, "boundary": "neumann"}, 2, 2),
        (TRAPEZOID | {"f": "u + 1"}, 2, None),
        (TRAPEZOID | {"u0": "x*(pi - x)"}, 2, None),
        (TRAPEZOID | {"u0": "x*(pi - x)", "equation": "allen-cahn"}, 2, 2),
        (TRAPEZOID | {"u0": "rand()"}, None, None),
    ],
    ids=str,
)
def test_rough_data_have_no_smooth_theory(settings, space, time):
    config = small(**settings)
    assert expected_orders(config.problem, config.grid) == Orders(space, time)


@pytest.mark.parametrize(("u0", "order"), [("1", 0.25), ("x*(pi - x)", 1.25), ("sin(x)", 2)])
def test_the_theory_is_withheld_where_the_measured_order_falls_short(u0, order):
    """With s derivatives, the modes that Crank–Nicolson fails to damp leave order s/2 in L²."""
    time = {"m": [16, 32, 64, 128], "reference": 2048}
    config = small(**TRAPEZOID, u0=u0, n=256, samples=1, strong_order__time=time)
    summary = chfdm.strong_order(config, axis="time").summary
    assert summary["time"]["norms"]["l2"]["order"] == pytest.approx(order, abs=0.05)
    assert summary["time"]["theory"] == (2 if order == 2 else None)
    assert (f"since u0 = {u0} is rough" in " ".join(summary.get("notes", []))) == (order < 2)


def test_a_spectrum_that_the_grid_misses_is_named():
    j = np.arange(-11, 12)
    in_ring = np.abs(np.hypot(*np.ix_(j, j)) - 10) < 0.5
    missed = 1 - in_ring[4:-4, 4:-4].sum() / in_ring.sum()
    expected = f"spectrum {RING['spectrum']}: it misses {missed:.0%}"
    assert expected in " ".join(Ensemble(small(**RING, n=16)).warnings())
    assert "spectrum" not in " ".join(Ensemble(small(**RING, n=32)).warnings())
    ladders = small(**RING, n=16, weak_order__space={"n": [8, 16, 32], "reference": 128})
    assert expected in " ".join(WeakOrder(ladders, ("space", "time")).warnings())
    assert "spectrum" not in " ".join(WeakOrder(ladders, ("space",)).warnings())


@pytest.mark.parametrize(
    ("boundary", "u0", "size"),
    [
        ("periodic", "sin(2*pi*x/16)", 16),
        ("periodic", "sign(sin(2*pi*x/16))", 13.3),
        ("neumann", "sin(2*pi*x/16)", 19.7),
    ],
)
def test_stripes_have_the_manuals_size_and_no_exponent(boundary, u0, size):
    plane = {"dimension": 2, "n": 64, "length": 64, "sigma": 0, "samples": 1, "T": 0.5, "m": 50}
    result = chfdm.simulate(small(**plane, boundary=boundary, u0=u0, scheme="semi-implicit"))
    assert result["history_domain_size"][0] == pytest.approx(size, abs=0.05)
    assert result.summary["coarsening"] is None


def test_edges_that_only_soften_are_no_coarsening_but_domains_that_merge_are():
    plane = {"dimension": 2, "n": 64, "length": 64, "sigma": 0, "samples": 1, "m": 100}
    plane |= {"boundary": "periodic", "scheme": "semi-implicit", "equation": "allen-cahn"}
    soft = chfdm.simulate(small(**plane, u0="sign(sin(pi*x/32)*sin(pi*y/32))", f=0, T=10))
    assert growth_law(soft["history_time"], soft["history_domain_size"]) is not None
    assert soft.summary["coarsening"] is None
    merging = chfdm.simulate(small(**plane, u0="randn()", T=15))
    assert merging.summary["coarsening"]["exponent"] > 0.2


@pytest.mark.parametrize("exponent", [0, -0.2, 0.02])
def test_a_size_that_does_not_grow_has_no_exponent(exponent):
    t = np.geomspace(0.01, 1, 20)
    assert growth_law(t, t**exponent) is None


@pytest.mark.parametrize(
    "run",
    [
        chfdm.simulate,
        chfdm.strong_order,
        chfdm.weak_order,
        chfdm.density,
        lambda config: chfdm.density(config, method="kde"),
        lambda config: chfdm.density(chfdm.simulate(config)),
        lambda config: chfdm.density(config, converge=True, axis="time"),
    ],
)
def test_every_experiment_on_a_grid_gives_the_problems_warnings(run):
    warnings = run(small(f="u + 1", samples=8)).summary["warnings"]
    assert "f(0) = 1 is not zero" in " ".join(warnings)
