import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import chfdm_cli as chfdm
from calibration.measure import solved
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.statistics.bootstrap import Bootstrap
from chfdm_cli.statistics.slopes import fitted_order
from chfdm_cli.studies.strong_order.study import StrongOrder
from tests import oracles
from tests.support import LINEAR, example, small, standard_error, z_limit

# Closed forms for the linear case of the example, at x = π/2.
EXACT_RMS = {
    "space": [
        0.21315566842838168,
        0.10664050527457958,
        0.05162379310314018,
        0.024966619274977203,
        0.011839836260952103,
    ],
    "time": [
        0.035183555091869954,
        0.026822392169253376,
        0.02051536199976298,
        0.015502241995166607,
        0.011548982535306201,
    ],
}
THIRDS = {
    "x": 1.0,
    "zeta": 2,
    "samples": 4000,
    "space": {"n": [3, 9, 27], "reference": 81},
    "time": {"m": [3, 6, 9], "reference": 54},
}


def worst_z_score(ladder, exact):
    levels = ladder["levels"]
    return max(
        abs(level["error"] - rms) / standard_error(level["ci"])
        for level, rms in zip(levels, exact, strict=True)
    )


def exact_errors(ladder, x):
    reference = ladder["reference"]["n"], ladder["reference"]["m"]
    return [
        oracles.linear_gap((level["n"], level["m"]), reference, 0.25, x)
        for level in ladder["levels"]
    ]


def test_the_example_has_the_papers_orders():
    summary = chfdm.strong_order().summary
    for axis, tolerance in (("space", 0.1), ("time", 0.05)):
        ladder = summary[axis]
        assert abs(ladder["order"] - ladder["theory"]) < tolerance
        assert np.diff(ladder["ci"])[0] <= 0.08
    assert summary["warnings"] == []


def test_the_linear_case_matches_its_closed_form():
    summary = chfdm.strong_order(example(strong_order__zeta=2, **LINEAR), samples=512).summary
    for axis, exact in EXACT_RMS.items():
        assert [level["exact_rms"] for level in summary[axis]["levels"]] == pytest.approx(
            exact, rel=1e-9
        )
        assert worst_z_score(summary[axis], exact) < z_limit(10)


@pytest.mark.parametrize("axis", ["space", "time"])
def test_multiples_of_three_and_a_point_between_nodes(axis):
    ladder = chfdm.strong_order(small(strong_order=THIRDS, **LINEAR), axis=axis).summary[axis]
    exact = exact_errors(ladder, 1.0)
    assert [level["exact_rms"] for level in ladder["levels"]] == pytest.approx(exact, rel=1e-8)
    assert worst_z_score(ladder, exact) < z_limit(6)
    assert ladder["fitted_to"] == (
        "successive levels" if axis == "space" else "errors against the reference"
    )


@pytest.mark.parametrize("fault", ["uncoupled", "shifted"])
def test_wrong_coupling_would_be_caught(monkeypatch, fault):
    coupled = Sheet.coupled

    def faulty(sheet, samples, levels):
        for level, normals in coupled(sheet, samples, levels):
            if level + 1 < len(levels) and fault == "shifted":
                normals = np.roll(normals, 1, axis=1)
            elif level + 1 < len(levels):
                normals = np.random.default_rng([level, samples[0]]).normal(size=normals.shape)
            yield level, normals

    monkeypatch.setattr(Sheet, "coupled", faulty)
    ladder = chfdm.strong_order(small(strong_order=THIRDS, **LINEAR), axis="space").summary["space"]
    assert worst_z_score(ladder, exact_errors(ladder, 1.0)) > z_limit(6)


def test_intervals_cover_the_exact_values_95_times_in_100():
    seeds, sizes = 200, [2, 4, 8]
    config = small(m=8, samples=256, strong_order__samples=256, strong_order__zeta=2, **LINEAR)
    gaps = [oracles.linear_gap((n, 8), (2 * n, 8), 0.25, math.pi / 2) for n in sizes[:-1]]
    exact = [
        math.log2(gaps[0] / gaps[1]),
        *(oracles.linear_gap((n, 8), (32, 8), 0.25, math.pi / 2) for n in sizes),
    ]
    covered = np.zeros(4, dtype=int)
    for seed in range(seeds):
        study = StrongOrder(replace(config, seed=seed), ("space",))
        ladder = study.reduce(solved(study)).summary["space"]
        low, high = np.array([ladder["ci"], *(level["ci"] for level in ladder["levels"])]).T
        covered += (low <= exact) & (exact <= high)
    print("coverage", covered / seeds)
    assert min(stats.binomtest(int(hits), seeds, 0.95).pvalue for hits in covered) > 1e-4


def test_every_norm_matches_paths_solved_by_hand():
    config, zeta = small(strong_order__zeta=3, strong_order__x=1), 3
    level = chfdm.strong_order(config, axis="space").summary["space"]["levels"][1]
    fine = chfdm.increments(small(n=32), range(40))
    coarse = fine[:, :, 7:].reshape(40, 16, 3, 8).sum(axis=3) / math.sqrt(8)
    u, reference = chfdm.solve(small(n=4), coarse)[:, -1], chfdm.solve(small(n=32), fine)[:, -1]

    def gaps(x):
        return np.array(
            [
                np.interp(x, np.linspace(0, np.pi, 5), a)
                - np.interp(x, np.linspace(0, np.pi, 33), b)
                for a, b in zip(u, reference, strict=True)
            ]
        )

    def moment(values):
        return np.mean(np.abs(values) ** zeta, axis=0) ** (1 / zeta)

    on_nodes = u - reference[:, ::8]
    expected = [
        moment(gaps(1.0)),
        moment(np.sqrt(np.pi / 4 * np.sum(on_nodes**2, axis=1))),
        moment(np.abs(on_nodes).max(axis=1)),
        moment(gaps(np.linspace(0, np.pi, 17))).max(),
    ]
    assert [
        level["error"],
        *(level[norm]["error"] for norm in ("l2", "max", "worst_x")),
    ] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"strong_order__space__reference": 16}, "too close to the finest level 8"),
        ({"n": 4}, "leaves the stiff regime"),
        ({}, "40 samples are unreliable"),
        ({}, "too few levels"),
        ({"strong_order__space__n": [2, 4, 16]}, "not geometric"),
        ({"strong_order__x": "pi"}, "at round-off"),
        ({"sigma": 0, "u0": 0}, "at round-off"),
        ({"sigma": 0}, "no noise"),
        ({"T": 1e-3}, "space ladder is too coarse"),
        ({"strong_order__zeta": 2}, "not covered by the theorem"),
        ({"strong_order__zeta": 30, "strong_order__samples": 100}, "tails are heavy"),
    ],
)
def test_diagnoses(changes, expected):
    with pytest.warns(chfdm.ChfdmWarning, match=expected):
        summary = chfdm.strong_order(small(**changes)).summary
    assert (summary["space"]["order"] is None) == (expected == "at round-off")


def test_rare_paths_in_the_other_well_spoil_every_interval_of_the_ladder():
    """At this seed the finest level meets none of them, and shows half its true error."""
    quench = {"n": 16, "T": "1/32", "sigma": 1, "u0": 0, "f": "60*(u^3 - u)"}
    config = small(strong_order__time={"m": [64, 128, 256, 512], "reference": 1024}, **quench)
    with pytest.warns(chfdm.ChfdmWarning, match="all time errors and orders are unreliable"):
        ladder = chfdm.strong_order(config, axis="time", samples=512, seed=6).summary["time"]
    finest = ladder["levels"][-1]
    assert not any(entry["reliable"] for entry in (ladder, finest, finest["l2"], finest["max"]))


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_stored_differences_in_other_units_give_the_same_answer(scale):
    study = StrongOrder(small(strong_order__samples=128, strong_order__zeta=30), ("space",))
    batch = study.compute(range(128))
    unit, scaled = (
        study.reduce({name: factor * rows for name, rows in batch.items()}).summary
        for factor in (1, scale)
    )
    assert scaled["space"]["ci"] == pytest.approx(unit["space"]["ci"])
    intervals = [found["space"]["levels"][0]["worst_x"]["ci"] for found in (unit, scaled)]
    assert np.divide(intervals[1], scale) == pytest.approx(intervals[0])
    assert scaled["warnings"] == unit["warnings"]


def test_an_order_uses_every_level_and_keeps_its_sign():
    assert fitted_order([1, 2, 4, 8], np.array([1.0, 2, 4, 8])) == pytest.approx(-1)
    errors = np.array([1, 0.9, 0.2, 0.125])
    assert fitted_order([1, 2, 4, 8], errors) == pytest.approx(
        -np.polyfit(np.arange(4), np.log2(errors), 1)[0]
    )


def test_grouped_resampling_gives_the_standard_error_of_a_mean():
    values = np.random.default_rng(0).exponential(size=(50_001, 1))
    bootstrap = Bootstrap(len(values))
    replicates = bootstrap.power_means(lambda: np.array_split(values, 7), 1)[:, 0]
    assert replicates[0] == pytest.approx(values.mean())
    # 1,024 groups and 1,000 resamples each know a standard deviation to 1/sqrt(2000).
    assert standard_error(bootstrap.interval(replicates)) == pytest.approx(
        stats.sem(values)[0], rel=z_limit() / 1000**0.5
    )
