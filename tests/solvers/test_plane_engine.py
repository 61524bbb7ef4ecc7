"""The compiled step on a plane."""

import itertools

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli import sharing
from chfdm_cli.sharing import thread_budget
from chfdm_cli.solvers.fast.plane.engine import PlaneEngine
from chfdm_cli.solvers.fast.plane.implicit import ImplicitPlaneEngine
from chfdm_cli.solvers.general.engine import GeneralEngine
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.stepper import Stepper, engine_for
from tests.solvers.test_family import MEMBERS, worst_gap
from tests.support import BOUNDARIES, NOISES, member

EXPLICIT = ("semi-implicit", "exponential", "exponential-2")
IMPLICIT = ("backward-euler", "crank-nicolson")


def plane(**settings):
    config = member(**{"dimension": 2, "n": 40, "scheme": "semi-implicit", **settings})
    assert issubclass(engine_for(config.problem, config.grid), PlaneEngine)
    return config


@pytest.mark.parametrize("problem", MEMBERS, ids="-".join)
def test_it_matches_a_dense_solver(problem):
    for scheme, laplacian in itertools.product(EXPLICIT, ("finite-difference", "spectral")):
        settings = {"scheme": scheme, "laplacian": laplacian, "dimension": 2, "T": 0.004}
        assert worst_gap(18, *problem, **settings) < 1e-9, settings


def advanced(config, engine):
    samples = np.arange(2)
    normals = next(Sheet(config.problem, 0, config.grid).chunks(samples))
    stepper = Stepper(config.problem, config.grid, np.tile(samples, 2), engine=engine)
    cells = np.prod(config.problem.noise.sheet_shape(config.grid))
    stepper.shift_noise(np.cos(np.arange(3.0 * cells)).reshape(3, -1), np.arange(4.0))
    return stepper.trace(normals)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_it_matches_the_general_engine_however_the_rows_fill_the_vectors(boundary, noise):
    for n, sigma in itertools.product(
        (8, 15, 16, 17, 31, 32, 33, 50), ("0", "0.2*sin(u + x) + t + y/9")
    ):
        settings = {"boundary": boundary, "noise": noise, "m": 3, "T": 1e-3, "f": "u^3 - u + 0.3"}
        config = plane(n=n, sigma=sigma, u0="cos(x) - y/2", **settings)
        np.testing.assert_allclose(
            advanced(config, PlaneEngine), advanced(config, GeneralEngine), rtol=0, atol=1e-11
        )


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("n", [[18, 80], [81, 32]], ids=str)  # more panels than strips, and fewer
def test_each_axis_of_a_rectangle_has_its_own_cells_length_and_boundary(n, noise):
    for boundary in itertools.product(BOUNDARIES, repeat=2):
        settings = {"n": n, "length": [5, 7], "boundary": list(boundary), "noise": noise}
        settings |= {"m": 3, "T": 1e-3, "sigma": "0.2*sin(u + x) + t + y/9", "u0": "cos(x) - y/5"}
        config = plane(f="u^3 - u + 0.3", **settings)
        np.testing.assert_allclose(
            advanced(config, PlaneEngine), advanced(config, GeneralEngine), rtol=0, atol=1e-11
        )


@pytest.fixture
def general_steps(monkeypatch):
    """How many samples each step has left to the general engine, if any."""
    counts, take_step = [], ImplicitPlaneEngine._take_general_step

    def counted(self, samples, *rest):
        counts.append(len(samples))
        take_step(self, samples, *rest)

    monkeypatch.setattr(ImplicitPlaneEngine, "_take_general_step", counted)
    return counts


@pytest.mark.parametrize("problem", MEMBERS, ids="-".join)
def test_the_chord_method_alone_matches_a_dense_solver(problem, general_steps):
    for scheme, laplacian in itertools.product(IMPLICIT, ("finite-difference", "spectral")):
        config = {"scheme": scheme, "laplacian": laplacian, "dimension": 2, "T": 0.004}
        plane(n=9, **config)
        assert worst_gap(9, *problem, **config) < 1e-9, config
    assert not general_steps


@pytest.mark.parametrize("scheme", IMPLICIT)
def test_a_step_that_is_too_hard_goes_to_the_general_engine(scheme, general_steps):
    """In the larger starts, f′ spans too wide a range for the chord method."""
    config = plane(scheme=scheme, n=12, m=6, T=0.06, sigma=0.1, boundary="periodic")
    samples, wave = np.arange(8), np.sin(np.arange(12) * np.pi / 6)
    normals = next(Sheet(config.problem, 0, config.grid).chunks(samples))
    initial = np.linspace(0, 12, 8)[:, None, None] * np.outer(wave, wave)

    def traced(engine, rows):
        stepper = Stepper(config.problem, config.grid, samples[rows], "", initial[rows], engine)
        return stepper.trace(np.ascontiguousarray(normals[:, rows]))

    together = traced(ImplicitPlaneEngine, slice(None))
    assert general_steps and max(general_steps) < len(samples)
    np.testing.assert_allclose(together, traced(GeneralEngine, slice(None)), rtol=0, atol=1e-8)
    for sample in samples:  # its bits do not depend on which others were too hard
        alone = traced(ImplicitPlaneEngine, slice(sample, sample + 1))
        assert np.array_equal(alone[..., 0], together[..., sample])


@pytest.mark.parametrize("scheme", ["semi-implicit", "exponential-2", "backward-euler"])
@pytest.mark.parametrize("noise", NOISES)
def test_threads_change_no_bit(monkeypatch, noise, scheme):
    settings = {"n": [70, 40], "noise": noise, "boundary": "periodic", "scheme": scheme}
    config = plane(sigma="0.01*cos(u)", **settings)
    increments = chfdm.increments(config, range(2))
    alone = chfdm.solve(config, increments)
    monkeypatch.setattr(sharing, "_VALUES_TO_A_THREAD", 1)
    token = thread_budget.set(3)
    try:
        assert np.array_equal(chfdm.increments(config, range(2)), increments)
        assert np.array_equal(chfdm.solve(config, increments), alone)
        with pytest.raises(chfdm.RunError, match=r"sample 0 failed.*step 2 of.*sigma"):
            chfdm.solve(plane(sigma="sqrt(0.01 - t)/99", **settings), increments)
    finally:
        thread_budget.reset(token)


@pytest.mark.parametrize("scheme", ["semi-implicit", "exponential-2", "backward-euler"])
def test_the_mass_is_kept(scheme):
    settings = {"boundary": "neumann", "noise": "conservative", "sigma": 0.02, "u0": "0.3"}
    config = plane(scheme=scheme, m=500, T=0.5, **settings)
    assert np.abs(chfdm.simulate(config, samples=2)["u"].mean(axis=(-1, -2)) - 0.3).max() < 1e-14


@pytest.mark.parametrize("m", [2, 12])
def test_a_blow_up_is_named_before_and_after_it_overflows(m):
    with pytest.raises(chfdm.RunError, match="semi-implicit blew up"):
        chfdm.simulate(plane(u0="20*sin(x)*sin(y)", m=m, T=m / 10), samples=1)
