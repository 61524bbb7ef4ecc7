"""Trackers, against whole paths from `chfdm.solve`."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from scipy.interpolate import interp1d

import chfdm_cli as chfdm
from chfdm_cli.solvers.driver import Driver
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.tracker import NEVER, Maximum, Minimum, Stop, Store, Sum, at_points
from tests.support import small

M, T = 24, 0.25
CASES = {
    "line": ({}, 32),
    "line, with a solver state beyond u": ({"scheme": "crank-nicolson"}, 32),
    "plane": ({"dimension": 2, "n": 12, "scheme": "semi-implicit", "u0": "sin(x)*sin(y)"}, 6),
    "general engine": ({"scheme": "exponential-2"}, 32),
}
TIMES = np.array([0, 0.4, 5, 5.25, 5.5, 11.5, 12, 23.5, 24]) * T / M
every_case = pytest.mark.parametrize("case", CASES)


@cache
def solved(case):
    """The sheet, the samples, and their paths (sample, step, nodes…)."""
    settings, count = CASES[case]
    config = small(m=M, T=T, **settings)
    paths = chfdm.solve(config, chfdm.increments(config, range(count)))
    return Sheet(config.problem, config.seed, config.grid), np.arange(count), paths


def centre(grid, u):
    return u[(..., *(axis.n // 2 for axis in grid.axes))]


def trackers_for(grid):
    return {
        "u": Store(grid, TIMES),
        "sum": Sum(range(2, M + 1, 3), lambda u, t: t * centre(grid, u)),
        "mean": Sum(range(M + 1), lambda u, t: u),
        "max": Maximum(np.array([0, 7, 8, 20]), lambda u, t: centre(grid, u)),
        "min": Minimum(range(1, M + 1), lambda u, t: centre(grid, u)),
    }


def stop_for(grid, paths):
    """The stop, and each sample's stopping step. About one sample in six never stops."""
    distance = np.abs(centre(grid, paths) - centre(grid, paths[:, :1]))
    level = np.quantile(distance.max(axis=1), 0.15, method="midpoint")
    start, holds = centre(grid, paths[0, 0]), distance > level
    steps = np.where(holds.any(axis=1), holds.argmax(axis=1), NEVER)
    assert len(set(steps)) > 3 and NEVER in steps
    return Stop(grid, range(M + 1), lambda u, t: np.abs(centre(grid, u) - start) > level), steps


def in_chunks(sheet, samples, trackers, length, drop=False):
    """The caller supplies the normals."""
    driver = Driver(sheet.stepper(samples), list(trackers.values()))
    for start in range(0, M, length):
        for normals in sheet.chunks(samples[driver.members], min(M, start + length), start):
            driver.advance(normals)
        if drop:
            driver.drop_stopped()
    return driver


def in_stages(sheet, samples, make_trackers, cuts, drop=False):
    """Each stage has new objects, as in a new process. Return the last trackers, and all of u."""
    resume_from, frames = None, []
    for cut in cuts:
        trackers = make_trackers()
        driver = Driver(sheet.stepper(samples), list(trackers.values()), resume_from)
        driver.run(sheet, samples, until=cut, drop_stopped=drop)
        assert driver.stepper.step == cut
        resume_from = cut, driver.save()
        if len(trackers["u"]):
            frames.append(trackers["u"].values())
    return trackers, np.concatenate(frames, axis=1)


def check(grid, paths, trackers, stored, stopping_steps=None):
    if stopping_steps is not None:
        paths = paths.copy()
        paths[np.arange(M + 1) > stopping_steps[:, None]] = np.nan
    t, at_centre = np.linspace(0, T, M + 1), centre(grid, paths)
    lower, upper = (
        rounded(np.round(TIMES * M / T, 9)).astype(int) for rounded in (np.floor, np.ceil)
    )
    u = interp1d(t, np.nan_to_num(paths), axis=1)(TIMES) + 0 * (paths[:, lower] + paths[:, upper])
    for found, expected in (
        (stored, u),
        (trackers["sum"].value, np.nansum((t * at_centre)[:, 2::3], axis=1)),
        (trackers["mean"].average(), np.nanmean(paths, axis=1)),
        (trackers["max"].value, np.nanmax(at_centre[:, [0, 7, 8, 20]], axis=1)),
        (trackers["min"].value, np.nanmin(at_centre[:, 1:], axis=1)),
    ):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9, strict=True)


@every_case
def test_stores_and_accumulators_have_the_same_bits_wherever_the_cuts_fall(case):
    sheet, samples, paths = solved(case)
    whole = trackers_for(sheet.grid)
    Driver(sheet.stepper(samples), list(whole.values())).run(sheet, samples)
    check(sheet.grid, paths, whole, whole["u"].values())

    runs = [in_stages(sheet, samples, lambda: trackers_for(sheet.grid), [1, 3, 5, 6, 11, 23, 24])]
    for length in (1, 5):
        trackers = trackers_for(sheet.grid)
        in_chunks(sheet, samples, trackers, length)
        runs.append((trackers, trackers["u"].values()))
    for trackers, stored in runs:
        assert np.array_equal(stored, whole["u"].values())
        for name in ("sum", "mean", "max", "min"):
            assert np.array_equal(trackers[name].value, whole[name].value)


@every_case
@pytest.mark.parametrize("drop", [False, True])
def test_a_stopped_sample_is_seen_no_further(case, drop):
    sheet, samples, paths = solved(case)
    grid, steps = sheet.grid, stop_for(sheet.grid, paths)[1]

    def make_trackers():
        return trackers_for(grid) | {"stop": stop_for(grid, paths)[0]}

    chunked = make_trackers()
    driver = in_chunks(sheet, samples, chunked, 5, drop)
    assert (len(driver.members) < len(samples)) == drop
    staged = in_stages(sheet, samples, make_trackers, [2, 5, 6, 13, 21, 24], drop)
    for trackers, stored in ((chunked, chunked["u"].values()), staged):
        stop, stopped = trackers["stop"], steps != NEVER
        assert np.array_equal(stop.step, steps) and np.isnan(stop.u[~stopped]).all()
        np.testing.assert_allclose(stop.u[stopped], paths[stopped, steps[stopped]], atol=1e-9)
        check(grid, paths, trackers, stored, steps)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("time", [0, 10])
def test_a_run_ends_once_every_sample_has_stopped(dimension, time):
    config = small(dimension=dimension, m=10**9, T=1e7, scheme="semi-implicit", sigma=0.1)
    sheet, samples = Sheet(config.problem, 0, config.grid), np.arange(8)
    stop = Stop(
        config.grid, range(config.m + 1), lambda u, t: t + 0 * centre(config.grid, u) >= time
    )
    driver = Driver(sheet.stepper(samples), [stop])
    driver.run(sheet, samples)
    assert driver.finished and np.all(stop.step == 100 * time)
    assert driver.stepper.step <= 1000 * time  # at the end of a chunk


def test_a_run_drops_stopped_samples_between_chunks():
    config = small(m=20_000, T=200, f="u", sigma=1, u0=0)
    sheet, samples = Sheet(config.problem, 0, config.grid), np.arange(64)
    steps, lanes = {}, {}
    for drop in (False, True):
        stop = Stop(config.grid, range(config.m + 1), lambda u, t: u[..., 4] > 1.3)
        driver = Driver(sheet.stepper(samples), [stop])
        driver.run(sheet, samples, drop_stopped=drop)
        steps[drop], lanes[drop] = stop.step, len(driver.members)
    assert np.array_equal(steps[True], steps[False]) and lanes[True] < lanes[False] == 64


def test_a_scheme_with_a_memory_keeps_its_stopped_samples():
    def counting(u, kick, step):
        step.memory["steps"] = step.memory.get("steps", 0) + 1
        return u + kick / step.memory["steps"]

    config = chfdm.simulate(small(samples=1), scheme=counting).config
    sheet, samples = Sheet(config.problem, 0, config.grid), np.arange(32)
    stop = Stop(config.grid, range(17), lambda u, t: (samples > 0) & (t >= 0))
    assert not Driver(sheet.stepper(samples), [stop]).drop_stopped()


def test_a_run_goes_no_further_than_its_trackers_need():
    sheet, samples, paths = solved("line")
    store = Store(sheet.grid, [6.5 * T / M], at_points(sheet.grid, np.pi / 2))
    assert in_chunks(sheet, samples, {"u": store}, 5).stepper.step == 7
    np.testing.assert_allclose(store.values()[:, 0], paths[:, 6:8, 4].mean(axis=1), atol=1e-9)


def test_an_accumulator_takes_no_more_memory_for_a_longer_run():
    def peak_bytes(m):
        config = small(m=m, T=m / 100)
        sheet, samples = Sheet(config.problem, 0, config.grid), np.arange(128)
        total, stepper = Sum(range(m + 1), lambda u, t: u[..., 4]), sheet.stepper(samples)
        tracemalloc.start()
        try:
            Driver(stepper, [total]).run(sheet, samples)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(10_000) < 1.05 * peak_bytes(2_000)


def test_a_run_takes_one_stop():
    sheet, samples, paths = solved("line")
    with pytest.raises(ValueError, match="one Stop"):
        Driver(sheet.stepper(samples), [stop_for(sheet.grid, paths)[0] for _ in range(2)])
