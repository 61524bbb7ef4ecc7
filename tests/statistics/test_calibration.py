"""A quick part of `make calibrate`, and proof that it can fail."""

from dataclasses import replace

import numpy as np
import pytest

from calibration import convergence, densities, means, strong_order
from calibration.judge import judged
from calibration.measure import Coverage, StatedError, measured
from chfdm_cli.statistics import estimators

KDE = next(case for case in densities.CASES if case.easy and "kde" in case.name)


def shortfalls(case, runs=None):
    rows = list(judged(case, runs or measured(case), chance=1e-5))
    assert rows
    return [shortfall for row in rows for shortfall in row.shortfalls]


@pytest.mark.parametrize(
    ("case", "seeds"),
    [
        (means.CASES[0], 200),
        (strong_order.CASES[0], 60),
        (KDE, 100),
        (replace(convergence.CASES[1], samples=100), 20),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_intervals_cover(case, seeds):
    assert shortfalls(replace(case, seeds=seeds)) == []


def test_a_band_that_is_too_narrow_is_a_shortfall(monkeypatch):
    interval = estimators._score_interval
    monkeypatch.setattr(estimators, "_score_interval", lambda share, n: interval(share, 6 * n))
    assert "too narrow" in shortfalls(replace(KDE, seeds=60))


@pytest.mark.parametrize(
    ("check", "expected"),
    [
        (lambda z: Coverage("mean", 0, (z - 1.96, z + 1.96), 0, True), []),
        (lambda z: Coverage("mean", 0, (z - 4, z + 4), 0, True), ["too wide"]),
        (lambda z: Coverage("mean", 0, (z - 1.96, z + 1.96), 0, False), ["warns too often"]),
        (lambda z: StatedError("error", 0.4, abs(z), True), ["misstated"]),
        (lambda z: StatedError("error", 0.8, abs(z), True), []),
    ],
)
def test_width_and_warnings_are_no_cure(check, expected):
    runs = [[check(z)] for z in np.random.default_rng(0).normal(size=1000)]
    assert shortfalls(KDE, runs) == expected
