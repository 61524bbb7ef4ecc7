"""The splitting estimator, against exact chains and against paths solved plainly."""

from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

import chfdm_cli as chfdm
from calibration.exit_chain import allen_cahn_chain
from chfdm_cli.estimators.splitting.estimates import ReplicaLaw, effective_count, with_interval
from chfdm_cli.estimators.splitting.paths import PathSolver
from chfdm_cli.estimators.splitting.replicas import Replicas, Splitting, surviving_count
from chfdm_cli.estimators.splitting.score import Score
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.solvers.tracker import NEVER
from tests.support import small, z_limit

ONE_UNKNOWN = {"equation": "allen-cahn", "n": 2, "length": 2, "scheme": "semi-implicit"}
WELLS = {"f": "u^3 - 1.2*u", "kappa": 0.1, "u0": -1, "sigma": 0.35, "T": 6, "m": 40}


def splitting(when, particles, variant=Splitting, **settings):
    config = chfdm.load_config(ONE_UNKNOWN | settings | {"samples": 1, "exit_time": {"when": when}})
    problem, grid = config.problem, config.grid
    score = Score(problem, grid, config.exit_time.when)
    return variant(Sheet(problem, config.seed, grid), score, particles)


def errors(replicas, steps, exact):
    """Of the mean over the replicas, in standard errors."""
    chances = np.array([(replicas.weights * (replicas.exit_steps <= k)).mean(1) for k in steps])
    return (chances.mean(1) - exact) / chances.std(1) * np.sqrt(chances.shape[1])


def well_errors(when, particles, replicas, variant=Splitting):
    chain = allen_cahn_chain(
        lambda u: u**3 - 1.2 * u, 0.35, tau=0.15, start=-1, lower=-2.4, upper=0.2, kappa=0.1
    )
    found = splitting(when, particles, variant, **WELLS).run(range(replicas))
    return errors(found, [25, 40], chain.cdf([25, 40]))


class PlaysRouletteOften(Splitting):
    def floor(self, lowest_scores):
        return np.median(lowest_scores)


class SparesTies(Splitting):
    """Always keeps a quarter, taking those that are tied with the level to be just above it."""

    def survives(self, heights, levels):
        ranks = heights.argsort(axis=1).argsort(axis=1)
        levels[:] = np.nextafter(levels, -np.inf)
        return (ranks >= self.particles - surviving_count(self.particles)) & (levels < 0)


class ReusesNoise(Splitting):
    def addresses(self, iteration, numbers):
        return numbers


# The same event as mass > 0.2, with a score that has only four values before it.
STAIRS = "(mass > -0.7) + (mass > -0.4) + (mass > -0.1) + (mass > 0.2) >= 4"


@pytest.mark.parametrize(
    ("when", "particles", "replicas", "variant"),
    [
        ("mass > 0.2", 2, 3000, Splitting),  # most of them die out
        ("0.2 <= at(1)", 32, 1000, Splitting),
        (STAIRS, 16, 1000, Splitting),
        ("(mass - 0.2)*exp(0.1*t) > 0", 32, 1000, Splitting),
        ("mass > 0.2", 32, 1000, PlaysRouletteOften),
    ],
)
def test_a_replica_is_unbiased(when, particles, replicas, variant):
    assert np.abs(well_errors(when, particles, replicas, variant)).max() < z_limit(10)


def test_it_is_unbiased_when_the_iterations_are_cut_off():
    cut_off = partial(Splitting, most_iterations=1)
    assert np.abs(well_errors("mass > 0.2", 32, 1000, cut_off)).max() < z_limit(2)


def test_reused_noise_is_rejected():
    assert np.abs(well_errors("0.2 <= at(1)", 32, 1000, ReusesNoise)).max() > z_limit(10)


def test_sparing_ties_is_rejected():
    assert np.abs(well_errors(STAIRS, 16, 100, SparesTies)).max() > z_limit(10)


@pytest.mark.parametrize("decades", [3, 6, 9, 12])
def test_it_agrees_with_the_exact_chain_however_rare_the_exit(decades):
    sigma = {3: 0.27, 6: 0.19, 9: 0.155, 12: 0.134}[decades]
    chain = allen_cahn_chain(
        lambda u: u**3 - 1.2 * u, sigma, tau=0.06, start=-1, lower=-1.8, upper=0, kappa=0.1
    )
    exact = chain.cdf([120])
    assert abs(np.log10(exact[0]) + decades) < 0.5
    found = splitting("mass > 0", 256, **WELLS | {"sigma": sigma, "T": 7.2, "m": 120})
    assert abs(errors(found.run(range(32)), [120], exact)[0]) < z_limit(4)


def test_data_that_depend_on_t_are_taken_at_their_own_time():
    """U is Gaussian, and the condition can hold only at T, so its chance is a normal tail."""
    m, tau, mean, variance = 50, 0.02, 0.0, 0.0
    for t in tau * np.arange(m):
        mean = (mean + tau * np.sin(5 * t)) / (1 + 0.2 * tau)
        variance = (variance + tau * (1.5 - t) ** 2) / (1 + 0.2 * tau) ** 2
    data = {"f": 0, "kappa": 0.1, "u0": 0, "sigma": "1.5 - t", "source": "sin(5*t)", "T": 1, "m": m}
    found = splitting("min(mass - 3.5, t - 0.99) > 0", 64, **data).run(range(100))
    assert set(found.exit_steps.ravel()) == {m, NEVER}
    assert abs(errors(found, [m], norm.sf(3.5, mean, np.sqrt(variance)))[0]) < z_limit()


@pytest.mark.parametrize(
    "settings",
    [
        {"scheme": "crank-nicolson", "sigma": "1 + t*sin(u)"},
        {"scheme": "exponential", "wall_value": "t", "source": "t*x"},
        {"scheme": "semi-implicit", "dimension": 2, "n": [4, 6], "noise": "conservative"},
    ],
)
def test_a_branch_is_its_ancestors_path_until_it_takes_its_own_noise(settings):
    config = small(m=40, exit_time__when="integral(u^2) > 1e6", **settings)
    problem, grid = config.problem, config.grid
    sheet, score = Sheet(problem, 0, grid), Score(problem, grid, config.exit_time.when)
    addresses = np.array([0] * 3 + [5] * 8 + [2**32 - 1] * 29)  # of each step
    stepper, scores = Stepper(problem, grid, np.arange(1)), []
    for step, address in enumerate(addresses):
        stepper.advance(next(sheet.chunks(np.array([address]), step + 1, step)))
        u = np.moveaxis(stepper.state, -1, 0)
        scores.append(score(u[None], np.array([[stepper.step * grid.tau]])).item())

    solver = PathSolver(sheet, score)
    path = solver.start(np.arange(1))
    path.addresses[:], path.score[:] = addresses[: path.addresses.shape[1]], -np.inf
    assert solver.to_the_end(path).heights[0] == pytest.approx(max(scores), abs=1e-8)
    crossing = solver.to_crossings(path, np.array([max(scores) - 1e-8]))
    assert crossing.paths.step[0] + crossing.offsets[0] == 1 + np.argmax(scores)


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
def test_the_score_is_the_margin_of_the_comparison(boundary):
    config = small(
        boundary=boundary,
        exit_time__when="mass*t < integral(u^3)",
        observables={"margin": "integral(u^3) - mass*t"},
    )
    u = np.random.default_rng(0).normal(size=(5, 16, *config.grid.node_shape))
    t = np.arange(5.0)[:, None]
    observer = Observer(config.problem, config.grid, [config.observables["margin"]])
    margin = observer(u, t)[..., 0]
    score = Score(config.problem, config.grid, config.exit_time.when)(u, t)
    assert score == pytest.approx(np.where(margin > 0, np.inf, margin))


def test_the_interval_covers_the_mean_of_a_skewed_law():
    runs = np.exp(0.6 * np.random.default_rng(0).normal(size=(4000, 32)) - 0.18)  # of mean 1
    _, low, high = np.array([with_interval(run.mean(), run / run.mean()) for run in runs]).T
    allowed = z_limit(2) * np.sqrt(0.025 / len(runs))
    assert np.mean(low > 1) < 0.035 + allowed
    assert np.mean(high < 1) < 0.035 + allowed


def test_the_effective_count():
    assert effective_count(np.full(32, 1e-200)) == pytest.approx(32)
    assert effective_count(np.array([1.0] * 8 + [0.0] * 24)) == pytest.approx(8)
    assert effective_count(np.array([1e3] + [1.0] * 31)) < 1.1
    assert effective_count(np.zeros(32)) == 0


def law_of(times):
    """Replicas whose exits come at these shares of T = 10, with a chance of 1e-9 in all."""
    steps = np.ceil(1000 * times).astype(int)
    replicas = Replicas(
        np.full(steps.shape, 1e-9), steps, np.ones(len(steps)), np.zeros(len(steps))
    )
    return ReplicaLaw(replicas, 0, 1000, 0.01)


def test_the_rate_is_the_slope_after_the_lag_and_needs_a_straight_curve():
    uniform = np.random.default_rng(0).random((32, 256))
    rate = law_of(0.3 + 0.7 * uniform).rate().estimate
    assert abs(rate.value - 1e-9 / 7) < z_limit() * (rate.high - rate.low) / 4
    assert law_of(0.7 + 0.3 * uniform).rate() is None  # straight, but T is too near the lag
    assert law_of(uniform**2).rate() is None  # the exits slow down
