"""Every equation, boundary, noise and scheme, against dense matrices."""

import itertools

import numpy as np
import pytest

import chfdm_cli as chfdm
from tests.dense import Dense
from tests.support import BOUNDARIES, EQUATIONS, NOISES, SCHEMES, member, small

SCALES = {"length": 2.5, "kappa": 0.3, "mobility": 1.5, "stabilisation": 1.0, "m": 4, "T": 0.1}
MEMBERS = list(itertools.product(EQUATIONS, BOUNDARIES, NOISES))


def worst_gap(n, equation, boundary, noise, **settings):
    settings = (
        SCALES | settings | {"n": n, "equation": equation, "boundary": boundary, "noise": noise}
    )
    plane = settings.get("dimension") == 2
    config = member(
        **settings,
        u0="cos(x) + 0.3*x" + " - y/2" * plane,
        sigma="0.5 + 0.2*sin(u + x) + t" + " + y/9" * plane,
    )
    dense = Dense(**settings, sigma=lambda u, x, y, t: 0.5 + 0.2 * np.sin(u + x) + t + y / 9)
    increments, (x, y) = chfdm.increments(config, range(3)), dense.points
    found = config.grid.unknowns(chfdm.solve(config, increments)[2]).reshape(config.m + 1, -1)
    return np.abs(found - dense.path(np.cos(x) + 0.3 * x - y / 2, increments[2])).max()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("problem", MEMBERS, ids="-".join)
def test_a_line_matches_a_dense_solver(problem, scheme):
    for n, laplacian in itertools.product((2, 3, 4, 5, 18), ("finite-difference", "spectral")):
        assert worst_gap(n, *problem, scheme=scheme, laplacian=laplacian) < 1e-9, (n, laplacian)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("problem", MEMBERS, ids="-".join)
def test_a_plane_matches_a_dense_solver(problem, scheme):
    for n, laplacian in itertools.product((2, 5, 6), ("finite-difference", "spectral")):
        gap = worst_gap(n, *problem, scheme=scheme, laplacian=laplacian, dimension=2)
        assert gap < 1e-9, (n, laplacian)


@pytest.mark.parametrize("n", [129, 130])
@pytest.mark.parametrize("scheme", ["backward-euler", "exponential"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_grids_that_use_fast_transforms(boundary, scheme, n):
    assert worst_gap(n, "allen-cahn", boundary, "coloured", scheme=scheme) < 1e-9


@pytest.mark.parametrize(
    "settings",
    [
        {"boundary": "periodic", "noise": "conservative", "scheme": "crank-nicolson"},
        {"boundary": "neumann", "noise": "coloured"},
        {"boundary": "periodic", "noise": "coloured", "scheme": "exponential", "n": 140},
        {"scheme": "exponential", "n": 37, "u0": "randn()/9"},
        {"laplacian": "spectral", "boundary": "neumann"},
        {"dimension": 2, "boundary": "periodic", "u0": "rand()"},
    ],
    ids=str,
)
def test_a_sample_is_the_same_in_any_company(settings):
    config = member(**settings, observables={"energy": "energy"})
    whole = chfdm.simulate(config, samples=70, workers=1)
    for count in (1, 21):
        part = chfdm.simulate(config, samples=count, workers=3, output=str(count))
        for name in ("u", "observable_energy"):
            assert np.array_equal(part[name], whole[name][:count])
    assert np.array_equal(
        chfdm.solve(config, chfdm.increments(config, [0]))[0, -1], whole["u"][0, -1]
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_conservative_noise_keeps_the_mass(boundary, scheme):
    config = member(
        **{
            "n": 1024,
            "m": 400,
            "T": 4e-3,
            "length": 1,
            "kappa": 1e-4,
            "sigma": "0.02*(2 + sin(u))",
        },
        **{"boundary": boundary, "noise": "conservative", "scheme": scheme, "u0": "0.2 + rand()/9"},
    )
    result = chfdm.simulate(chfdm.load_config(config, {"observables.mass": "mass"}), samples=3)
    # Each step may round every unknown.
    assert np.ptp(result["observable_mass"], axis=1).max() < 400 * 2**-52
    assert result["u"].min() < -0.9 and result["u"].max() > 0.9
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("equation", EQUATIONS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_backward_euler_never_raises_the_energy(boundary, equation):
    kappa = 0.003
    tau = 0.99 * (4 * kappa if equation == "cahn-hilliard" else 1)
    config = member(
        **{"n": 96, "m": 60, "T": 60 * tau, "kappa": kappa, "sigma": 0, "u0": "randn()/5"},
        **{"boundary": boundary, "equation": equation, "observables": {"energy": "energy"}},
    )
    result = chfdm.simulate(config, samples=16)
    assert np.diff(result["observable_energy"]).max() < 1e-14
    assert np.all(result["observable_energy"][:, -1] < -0.1) and result.summary["warnings"] == []


def test_physical_units_give_the_scaled_problem():
    """x is in units of 1e-7, f in units of 1e8, and t in units of 1e-14/(1e8 × 1e-25) = 1000."""
    shared = {"n": 128, "m": 200, "boundary": "neumann", "noise": "conservative", "samples": 3}
    scaled = member(**shared, length=1, kappa=1e-3, T=0.05, sigma=0.01, u0="cos(7*pi*x)/9")
    physical = member(
        **shared
        | {"length": 1e-7, "kappa": 1e-9, "mobility": 1e-25, "T": 50, "f": "1e8*(u^3 - u)"},
        sigma="0.01*sqrt(1e-21/1000)",
        u0="cos(7*pi*x/length)/9",
    )
    expected, found = map(chfdm.simulate, (scaled, physical))
    np.testing.assert_allclose(found["u"], expected["u"], rtol=0, atol=1e-8)
    assert np.ptp(found["u"]) > 1.5 and found.summary["warnings"] == []


@pytest.mark.parametrize("scheme", SCHEMES)
def test_orders_without_noise(scheme):
    def final(m, scheme=scheme):
        config = member(m=m, T=0.5, sigma=0, scheme=scheme, u0="1.5*sin(x)")
        return chfdm.solve(config, np.zeros((3, m, 7)))[0, -1]

    dense = Dense(8, 4096, 0.5, scheme="crank-nicolson")
    limit = dense.path(1.5 * np.sin(dense.x), np.zeros((4096, 7)))[-1]
    coarse, fine = (np.abs(final(m)[1:-1] - limit).max() for m in (256, 512))
    assert np.log2(coarse / fine) == pytest.approx(2 if scheme == "crank-nicolson" else 1, abs=0.05)


@pytest.mark.parametrize("scheme", ["semi-implicit", "exponential"])
@pytest.mark.parametrize("settings", [{"f": "90*(u^3 - u)"}, {"f": "500*u", "m": 6}], ids=str)
def test_a_scheme_that_blows_up_says_so_and_its_remedy_works(scheme, settings):
    config = small(scheme=scheme, **settings)
    with (
        pytest.warns(chfdm.ChfdmWarning, match="unstable in a well"),
        pytest.raises(chfdm.RunError, match=f"{scheme} blew up.*stabilisation"),
    ):
        chfdm.simulate(config)
    stable = chfdm.simulate(chfdm.load_config(config, {"stabilisation": 500}))
    assert np.abs(stable["u"]).max() < 3


def test_random_initial_data_have_their_laws_and_follow_the_seed():
    from scipy import stats

    def start(u0, **settings):
        return chfdm.simulate(member(u0=u0, n=9, save__times=[0], samples=2000, **settings))["u"][
            :, 0, 1:-1
        ]

    assert stats.kstest(start("rand()").ravel(), "uniform").pvalue > 1e-4
    assert stats.kstest(start("(randn() - randn())/sqrt(2)").ravel(), "norm").pvalue > 1e-4
    assert stats.kstest(start("randn()", dimension=2)[..., 1:-1].ravel(), "norm").pvalue > 1e-4
    assert stats.kstest(start("randn()").sum(axis=1) / 8**0.5, "norm").pvalue > 1e-4
    assert not np.any(start("rand()") == start("rand()", seed=1))


def test_initial_replaces_u0():
    config = member(boundary="neumann")
    increments, initial = (
        chfdm.increments(config, range(3)),
        np.random.default_rng(0).normal(size=(3, 8)),
    )
    dense = Dense(8, 16, 0.25, boundary="neumann", sigma=lambda u, *_: 1 + 0.5 * np.sin(u))
    found = chfdm.solve(config, increments, initial)[1]
    np.testing.assert_allclose(found, dense.path(initial[1], increments[1]), rtol=0, atol=1e-9)
    with pytest.raises(chfdm.InputError, match=r"shape \(3, 8\)"):
        chfdm.solve(config, increments, initial[:2])
