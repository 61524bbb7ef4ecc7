"""The tables and figures of exit times, and the barrier of a sweep."""

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.report.arrhenius import Point, arrhenius_fits, fitted
from chfdm_cli.report.tables import tables
from chfdm_cli.report.typesetting import Estimate
from chfdm_cli.results.comparison import read_together
from tests.report.drawn import drawn
from tests.studies.exit_time.test_direct import WELL, chain, run
from tests.support import small, standard_error, z_limit

SIGMAS = [0.4, 0.45, 0.5]


def points(rates, temperatures):
    return [
        Point(temperature, Estimate(rate, (rate / 1.1, rate * 1.1)))
        for rate, temperature in zip(rates, temperatures, strict=True)
    ]


def test_the_barrier_is_that_of_the_exact_rates_and_is_in_the_table_and_the_figure():
    sweep = run(WELL | {"samples": 1000}, vary={"sigma": SIGMAS})
    (fit,) = arrhenius_fits(sweep)
    log_rates = np.log([chain(sigma).rate for sigma in SIGMAS])
    exact = -np.polyfit(2 / np.square(SIGMAS), log_rates, 1)[0]
    assert abs(fit.barrier.value - exact) < z_limit() * standard_error(fit.barrier.interval)
    drawing = drawn(sweep)
    assert str(fit.barrier) in tables(sweep)[1].text()
    assert f"barrier {fit.barrier}" in drawing.texts and not drawing.faults()


def test_a_parameter_or_separate_files_give_the_same_fit_and_other_settings_their_own():
    settings = WELL | {"samples": 300}
    (plain,) = arrhenius_fits(run(settings, vary={"sigma": [0.4, 0.5]}))
    scaled = settings | {"parameters__a": 1, "sigma": "a/10"}
    assert arrhenius_fits(run(scaled, vary={"parameters.a": [4, 5]})) == [plain]
    files = [run(settings | {"sigma": sigma}).path for sigma in (0.4, 0.5)]
    assert arrhenius_fits(read_together(files)) == [plain]
    both = arrhenius_fits(run(settings, vary={"kappa": [0.05, 0.1], "sigma": [0.4, 0.5]}))
    assert [fit.label for fit in both] == ["kappa = 0.05", "kappa = 0.1"]
    assert both[0].barrier == plain.barrier
    # A parameter that also moves the wells is no temperature.
    assert not arrhenius_fits(run(scaled | {"kappa": "a/100"}, vary={"parameters.a": [4, 5]}))


def test_free_diffusion_is_not_given_a_reliable_barrier():
    temperatures = np.array([0.0018, 0.0032])
    fit = fitted(points(temperatures, temperatures))
    assert fit.barrier.interval[0] > 0 and fit.is_low and not fit.barrier.reliable


def test_rates_off_a_line_make_the_barrier_unreliable():
    temperatures = np.array([0.01, 0.02, 0.04])
    rates = 3 * np.exp(-0.25 / temperatures)
    straight = fitted(points(rates, temperatures))
    assert straight.barrier.value == pytest.approx(0.25) and straight.barrier.reliable
    assert not fitted(points(rates * [1, 2, 1], temperatures)).barrier.reliable
    assert fitted([*points(rates[:1], [0.01]), Point(0.02, Estimate(None))]) is None


def test_the_figure_shows_the_survival_curve_and_its_band():
    result = run(WELL | {"samples": 300})
    drawing = drawn(result)
    axes = drawing.figure.axes[0]
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), 1 - result["cdf"])
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() == 1 - result["cdf_high"][-1] and not drawing.faults()


def test_a_tiny_chance_from_splitting_is_on_a_logarithmic_axis():
    settings = {"sigma": 0.15, "m": 200, "T": 10, "exit_time__particles": 32}
    with pytest.warns(chfdm.ChfdmWarning):  # of so few replicas
        result = chfdm.exit_time(
            small(**WELL | settings), method="splitting", samples=4, plot=False
        )
    drawing, chance = drawn(result), result.summary["probability"]
    axes = drawing.figure.axes[1]
    assert axes.get_yscale() == "log" and axes.get_ylim()[0] < chance < axes.get_ylim()[1] < 1e-5
    assert "by splitting" in tables(result)[0].text() and not drawing.faults()


@pytest.mark.parametrize(("factor", "is_of_energy"), [("1", True), ("(1 + u^2/9)", False)])
def test_the_fit_is_called_an_energy_barrier_only_under_a_gibbs_law(factor, is_of_energy):
    settings = WELL | {"samples": 300, "parameters__a": 1, "sigma": f"a*{factor}"}
    text = tables(run(settings, vary={"parameters.a": [0.4, 0.5]}))[1].text()
    assert ("nears the energy barrier" in text) == is_of_energy
