"""`equilibrium` against exact invariant measures, and on chains that do not mix."""

import math
from dataclasses import replace

import numpy as np
import pytest

import chfdm_cli as chfdm
from calibration import equilibrium as calibration
from calibration.judge import judged
from calibration.measure import solved
from calibration.stationary_laws import SCHEMES, Linear, OneUnknown
from chfdm_cli.studies.equilibrium import reduction
from chfdm_cli.studies.equilibrium.study import Equilibrium
from tests.support import standard_error, z_limit

WELLS = {
    "equation": "allen-cahn",
    "boundary": "neumann",
    "length": 1,
    "n": 4,
    "scheme": "semi-implicit",
    "tau": 0.05,
    "T": 40,
    "sigma": 0.15,
    "u0": -1,
    "samples": 32,
}
CONSERVED = {"equation": "cahn-hilliard", "noise": "conservative"}
LOGARITHMIC = {"f": "0.3*log((1 + u)/(1 - u)) - u", "scheme": "backward-euler", "u0": 0.1}


def study_of(settings):
    return Equilibrium(chfdm.load_config(WELLS | settings))


def found(settings):
    study = Equilibrium(chfdm.load_config(settings))
    findings = study.reduce(solved(study))
    return findings.summary, {name: one.values for name, one in findings.variables.items()}


def assert_mean(summary, exact):
    assert summary["mixed"] and summary["reliable"]
    assert abs(summary["mean"] - exact) < z_limit(16) * standard_error(summary["ci"])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_tilted_double_well_has_the_law_of_its_markov_chain(scheme):
    chain = OneUnknown(scheme, tau=0.05, kappa=0.05, depth=1, tilt=0.1, strength=0.7, wobble=0.2)
    exact = chain.exact("u", start=2.0)
    summary, arrays = found(exact.settings | {"T": 300, "samples": 64})
    assert_mean(summary, exact.mean)
    assert summary["warnings"] == [] and 0 < summary["burn_in"] < 100
    y, trusted = arrays["y"], arrays["pdf_reliable"] > 0
    width = y[1] - y[0]
    pdf = (exact.cdf(y + width / 2) - exact.cdf(y - width / 2)) / width
    errors = (arrays["pdf_high"] - arrays["pdf_low"]) / (2 * 1.96)
    assert trusted.sum() > 10 and width * arrays["pdf"].sum() == pytest.approx(1, abs=1e-3)
    assert np.abs((arrays["pdf"] - pdf) / errors)[trusted].max() < z_limit(4 * len(y))


def test_the_memory_of_an_autoregression_is_right_at_every_scale():
    """With f = u and the exponential scheme, the mass is U⁺ = (1 − τ)U + σ√τ ξ."""
    tau, samples, T = 0.02, 128, 200
    settings = {"f": "u", "scheme": "exponential", "tau": tau, "T": T, "samples": samples}
    summary, arrays = found(WELLS | settings | {"equilibrium": {"of": "mass"}})
    lag, a = arrays["lag"], 1 - tau
    assert lag[:2] == pytest.approx([0, tau]) and lag[-1] > T / 4 and np.all(np.diff(lag) > 0)
    # Each chain is worth at least one pair, whose correlation has the error (1 − ρ²)/√count.
    exact = a ** (lag / tau)
    limit = z_limit(len(lag)) * (1 - exact**2) / math.sqrt(samples)
    assert np.all(np.abs(arrays["autocorrelation"] - exact) <= limit)
    independent = samples * (T - summary["burn_in"]) / 2
    std = 0.15 * math.sqrt(tau / (1 - a**2))
    assert summary["std"] == pytest.approx(std, rel=z_limit() / math.sqrt(2 * independent))
    # A sum over the lags −5 to 5, of 32 or more blocks, has the relative variance 22/count.
    error = math.sqrt(22 / (32 * samples))
    time = tau * (1 + a) / (2 * (1 - a))
    assert summary["autocorrelation_time"] == pytest.approx(time, rel=z_limit() * error)


def test_a_conserved_mass_has_the_law_of_its_lyapunov_equation():
    problem = Linear(
        "crank-nicolson", 0.05, "cahn-hilliard", "periodic", "conservative", 8, 1, 1, 1
    )
    exact = problem.exact("square", amplitude=10)
    summary, _ = found(exact.settings | {"T": 60, "samples": 48})
    assert_mean(summary, exact.mean)
    assert summary["notes"] == [
        "The mass is conserved, so this is the law in which u has the mean 0."
    ]


def test_a_box_in_three_dimensions_has_the_gibbs_law():
    """Crank–Nicolson keeps it exactly: a mode of eigenvalue λ has the variance σ²/2(1 + λ)."""
    box = {"dimension": 3, "n": [4, 2, 3], "length": [4, 2, 3], "f": "u", "sigma": 1, "tau": 0.25}
    box |= {"boundary": ["periodic", "dirichlet", "neumann"], "scheme": "crank-nicolson"}
    eigenvalues = np.add.outer([0, 2, 4, 2], [0, 1, 3]) + 2
    assert_mean(found(WELLS | box | {"T": 20})[0], np.sum(1 / (2 * (1 + eigenvalues))))


def test_a_source_holds_the_mass_of_cahn_hilliard():
    held = {"equation": "cahn-hilliard", "source": "0.3 - u", "equilibrium": {"of": "mass"}}
    assert_mean(found(WELLS | held | {"T": 80})[0], 0.3)


def test_the_burn_in_follows_the_start_unless_it_is_given():
    near, far = ({"f": "u", "u0": u0, "T": 100} for u0 in (0, 1e4))
    assert found(WELLS | far)[0]["burn_in"] > 2 * math.log(1e4) > found(WELLS | near)[0]["burn_in"]
    enough, too_short = (
        found(WELLS | far | {"equilibrium": {"burn_in": time, "of": "mass"}})[0] for time in (70, 5)
    )
    assert (enough["burn_in"], too_short["burn_in"]) == (70, 5)
    assert abs(enough["mean"]) < z_limit() * standard_error(enough["ci"])
    assert not too_short["mixed"] and "equilibrium.burn_in" in too_short["warnings"][0]


@pytest.mark.parametrize(
    "settings",
    [
        {"equilibrium": {"of": "mass"}},
        {},  # whose observable is blind to the well
        {"f": "u^3 - u + 0.1"},
        {"f": "u*(u^2 - 1)*(u^2 - 4)/4", "u0": 2},
        {"f": 0, "source": "u - u^3"},
        {"f": "1e-12*u^3 - u", "u0": 1e6, "sigma": 1e5},
        {"sigma": "0.6*u"},
        {"boundary": "dirichlet", "length": 10, "n": 8, "u0": "sin(pi*x/10)"},
        LOGARITHMIC | {"u0": 0.9, "sigma": 0.05},
        CONSERVED | {"length": 8, "n": 8, "u0": "cos(pi*x/8)", "sigma": 0.05},
        CONSERVED | {"length": 40, "n": 32, "u0": 0.65, "sigma": 0.01},  # it must nucleate
        # A second well that only the mobility makes, and one that a source makes in a small part.
        {"f": "u", "mobility": "0.05 + 1/(1 + u^2)", "source": 0.5, "u0": 0, "sigma": 0.02},
        {
            "f": "u",
            "source": "(x < 5)*5*u^2/(1 + u^2)",
            "length": 20,
            "n": 20,
            "u0": 0,
            "sigma": 0.02,
        },
    ],
    ids=str,
)
def test_chains_that_keep_to_their_wells_are_not_called_mixed(settings):
    summary, arrays = found(WELLS | settings)
    assert not (summary["mixed"] or summary["reliable"] or arrays["pdf_reliable"].any())
    assert any("have not mixed" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    "settings",
    [
        {"sigma": 1, "T": 100},
        {"f": "u^3", "sigma": 1},
        {"f": "-2*u", "boundary": "dirichlet"},
        {"f": "u", "boundary": "dirichlet", "wall_value": "1 + x"},
        {"sigma": "0.1*sqrt(u)", "u0": 1},  # which is not defined in the other well
        {"f": "u", "sigma": "0.2 + 0.1*sin(u)", "interpretation": "stratonovich"},
        LOGARITHMIC | {"f": "log((1 + u)/(1 - u))", "sigma": 0.5},
        CONSERVED | {"u0": 0.2, "mobility": "1 - 0.8*u^2"},
        CONSERVED | {"u0": 0.2, "noise": "coloured", "spectrum": "1/lambda"},
    ],
    ids=str,
)
def test_chains_that_forget_their_starts_are_called_mixed(settings):
    assert found(WELLS | settings)[0]["mixed"]


@pytest.mark.parametrize(
    "settings", [{}, LOGARITHMIC, LOGARITHMIC | {"u0": 0.97}, {"boundary": "periodic"}]
)
def test_every_start_keeps_its_samples_mass_and_the_range_of_f(settings):
    u0 = f"{settings.get('u0', 0.4)} + 0.01*rand()"
    study = study_of(CONSERVED | {"length": 30, "n": 32} | settings | {"u0": u0})
    grid, lanes = study.config.grid, np.arange(study.block)
    u = study.sheet(grid).initial(lanes, grid)
    usual = super(Equilibrium, study).sheet(grid).initial(lanes, grid)
    assert np.array_equal(u[::3], usual[::3]) and np.abs(u).max() < 1
    assert u.mean(axis=1) == pytest.approx(usual.mean(axis=1), abs=1e-14)
    assert u[1, 0] > u[1].mean() and u[2, 0] < u[2].mean()


def test_a_well_that_no_chain_came_back_to_widens_the_interval(monkeypatch):
    """About one visit to the upper well is due in a run, and it moves the mean by two errors."""
    chain = OneUnknown("semi-implicit", 0.1, kappa=0.01, depth=1, tilt=0.2, strength=0.335)
    exact = chain.exact("u", start=-1.0)
    config = chfdm.load_config(exact.settings | {"T": 500, "samples": 32})
    studies = [Equilibrium(replace(config, seed=seed)) for seed in range(40)]
    rows = list(map(solved, studies))

    def misses():
        summaries = (study.reduce(one).summary for study, one in zip(studies, rows, strict=True))
        return sum(s["reliable"] and not s["ci"][0] < exact.mean < s["ci"][1] for s in summaries)

    with_allowance = misses()
    monkeypatch.setattr(reduction, "_UNSEEN_VISITS", 0)
    assert with_allowance <= 2 < misses()


def test_the_intervals_cover_on_random_problems():
    family = replace(calibration.FAMILIES[1], runs=25)
    rows = list(judged(family, calibration.measured(family), chance=1e-5))
    assert [row.shortfalls for row in rows] == [[], []]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"equation": "cahn-hilliard"}, "the mass wanders"),
        ({"f": 0}, "the mass wanders"),
        ({"f": 0, "noise": "coloured", "spectrum": "1/(1 + lambda)"}, "the mass wanders"),
        ({"f": 0, "noise": "coloured", "spectrum": "1/lambda", "sigma": "x"}, "the mass wanders"),
        ({"equation": "cahn-hilliard", "source": "cos(pi*x)"}, "the mass wanders"),
        (CONSERVED | {"source": "x"}, "source: x moves the mean of u at the steady rate 0.5"),
        (CONSERVED | {"source": "u"}, "drives the mass past all bounds"),
        ({"cutoff": 3}, "cutoff = 3, nothing pulls the mass back"),
        ({"f": "-u"}, "linearly unstable: the mass grows at the rate 1"),
        ({"f": "-9*u", "boundary": "dirichlet", "n": 2}, "a mode grows at the rate 1"),
        ({"f": "-8*u", "boundary": "dirichlet", "n": 2}, "nothing pulls a mode back"),
        ({"f": "u - u^3"}, "unstable at large u"),
        ({"sigma": "1 + t"}, r"sigma: 1 \+ t depends on t"),
        ({"source": "sin(t)"}, r"source: sin\(t\) depends on t"),
        ({"boundary": "dirichlet", "wall_value": "t"}, "wall_value: t depends on t"),
        ({"equilibrium": {"of": "integral(u*t)"}}, "equilibrium.of: .* depends on t"),
        ({"equilibrium": {"of": "mass/t"}}, "equilibrium.of: .* depends on t"),
        ({"sigma": 0, "u0": "rand()"}, "sigma: 0 gives no noise"),
    ],
    ids=str,
)
def test_a_problem_without_a_stationary_law_is_told_why(settings, cause):
    with pytest.raises(chfdm.InputError, match=cause) as refusal:
        study_of(settings)
    assert "no stationary law" in str(refusal.value)


def test_a_burn_in_must_leave_a_step():
    with pytest.raises(chfdm.InputError, match="burn_in: 39.99 leaves no step before T = 40"):
        study_of({"equilibrium": {"burn_in": 39.99}})


def test_a_count_has_a_bin_for_each_value():
    summary, arrays = found(WELLS | {"f": "u", "u0": 0, "equilibrium": {"of": "mass > 0"}})
    assert_mean(summary, 0.5)
    assert arrays["y"].tolist() == [0, 1] and arrays["pdf"].sum() == pytest.approx(1)
