"""Ensembles, ladders and densities on rectangles and boxes."""

import re
import subprocess
import sys
from itertools import product

import numpy as np
import pytest
import yaml

import chfdm_cli as chfdm
from chfdm_cli.exact.linear import LinearCase
from chfdm_cli.exact.variances import continuum_n
from chfdm_cli.problem.cell_counts import factor_for_proportion, keeps_proportion
from chfdm_cli.runner.run import Runner
from chfdm_cli.studies.ensemble import Ensemble
from chfdm_cli.studies.saved_points import path_points
from chfdm_cli.studies.weak_order.bias import reference_bias
from tests.dense_box import DenseBox
from tests.support import (
    LINEAR,
    contents,
    member,
    refusal,
    run_json,
    standard_error,
    write_config,
    z_limit,
)

SIDES = {"length": [2, 1.5, 3], "boundary": ["periodic", "dirichlet", "neumann"]}
BOX = {"dimension": 3, "n": [4, 4, 6], "m": 2, "T": 0.01, "scheme": "semi-implicit", **SIDES}
PLACE = {"x": 0.7, "y": 0.9, "z": 1.2}


def test_chosen_points_and_the_pictured_slice_are_those_of_the_whole_box():
    whole = chfdm.simulate(member(**BOX, samples=3))
    chosen = chfdm.simulate(member(**BOX, samples=3, save__z=[0.25, 1]))
    u = whole["u"]
    assert u.shape == (3, 1, 4, 5, 6) and chosen["z"].tolist() == [0.25, 1]
    assert chosen["u"] == pytest.approx(np.stack([u[..., 0], u[..., 1:3].mean(axis=-1)], axis=-1))
    assert whole["path_y"].tolist() == [0.75]
    assert whole["path_u"][0, -1] == pytest.approx(u[0, -1, :, 2:3])
    quantiles = np.quantile(u[:, -1], whole["probability"], axis=0)
    assert whole["last_quantiles"] == pytest.approx(quantiles)


@pytest.mark.parametrize(
    ("n", "points"), [(2048, [257, 257, 1]), ([4, 256, 128], [1, 256, 128])], ids=str
)
def test_a_box_is_pictured_by_its_largest_slice(n, points):
    grid = member(dimension=3, n=n, boundary="periodic").grid
    assert list(map(len, path_points(grid))) == points


def dense_weights(n, m, noise):
    """The weight of each normal (step, site) in u(T, PLACE), for the cubic linearised at 0."""
    box = DenseBox(n, **SIDES, m=m, T=0.01, noise=noise, mobility=lambda u: 1 + 0 * u)
    hats = [
        np.maximum(0, 1 - np.abs(line.x - at) / line.h)
        for line, at in zip(box.lines, PLACE.values(), strict=True)
    ]
    at_place, zero, tiny = np.einsum("i,j,k", *hats).ravel(), 0 * box.at[0], 1e-7
    sites = sum(map(len, box.gradients)) if noise == "conservative" else len(zero)
    identity = np.eye(len(zero))
    implicit = identity + box.tau * box.A @ box.A
    kicks = np.transpose([box.kick(zero, 0, unit) for unit in np.eye(sites)]) * box.tau**0.5
    step = np.linalg.solve(implicit, identity - box.tau * box.A)
    assert step @ at_place == pytest.approx(box.step(tiny * at_place, 0, zero) / tiny, abs=1e-9)
    gains = np.linalg.solve(implicit, kicks)
    return np.array([at_place @ np.linalg.matrix_power(step, k) @ gains for k in range(m)[::-1]])


@pytest.mark.parametrize("noise", ["white", "conservative"])
def test_the_exact_law_in_a_box_is_that_of_dense_matrices(noise):
    config = member(**BOX | LINEAR, noise=noise)
    _, std = LinearCase.of(config.problem).law(config.grid, 0.01, *PLACE.values())
    assert std == pytest.approx(np.linalg.norm(dense_weights([4, 4, 6], 2, noise)))


def test_strong_errors_in_a_box_are_those_of_dense_matrices():
    ladders = {"space": {"n": [2], "reference": 4}, "time": {"m": [1], "reference": 2}}
    config = member(**BOX | LINEAR, u0=0, samples=400, strong_order=ladders)
    summary = chfdm.strong_order(config, **PLACE).summary

    def on_cells(n, m):  # the first cell along y belongs to the wall
        weights = dense_weights(n, m, "white").reshape(m, n[0], n[1] - 1, n[2])
        return np.pad(weights, [(0, 0), (0, 0), (1, 0), (0, 0)])

    fine = on_cells([4, 4, 6], 2)
    coarse = {
        "space": np.kron(on_cells([2, 2, 3], 2), np.ones((1, 2, 2, 2))) / 8**0.5,
        "time": np.repeat(on_cells([4, 4, 6], 1), 2, axis=0) / 2**0.5,
    }
    for axis, theory in (("space", 1 / 2), ("time", 1 / 8)):
        (level,), exact = summary[axis]["levels"], np.linalg.norm(fine - coarse[axis])
        assert level["exact_rms"] == pytest.approx(exact) and summary[axis]["theory"] == theory
        assert abs(level["rms"]["error"] - exact) < z_limit(2) * standard_error(level["rms"]["ci"])


def test_the_density_in_a_box_is_the_exact_normal_law():
    options = [f"--{name}={at}" for name, at in PLACE.items()]
    found = run_json(
        "density", write_config(**BOX | LINEAR, u0=0, samples=4), *options, "--no-plot"
    )
    std = np.linalg.norm(dense_weights([4, 4, 6], 2, "white"))
    result = chfdm.open_result(found["file"])
    normal = np.exp(-((result["y"] / std) ** 2) / 2) / (std * np.sqrt(2 * np.pi))
    assert found["z"] == 1.2 and result["pdf"] == pytest.approx(normal, abs=1e-3 * normal.max())


def test_the_factor_is_the_least_that_keeps_the_proportion():
    for counts in product([2, 3, 8, 12, 35], repeat=3):

        def fits(n, counts=counts):
            return all(
                count * n % counts[0] == 0 and count * n >= 2 * counts[0] for count in counts
            )

        least = next(k for k in range(1, 100) if fits(4 * k) and fits(6 * k))
        assert factor_for_proportion(counts, [4, 6]) == least
        assert all(keeps_proportion(counts, n) == fits(n) for n in range(2, 40))


@pytest.mark.parametrize("command", ["strong-order", "weak-order", "density --converge"])
def test_a_ladder_that_breaks_the_proportion_is_refused_with_one_that_keeps_it(command):
    settings = {"dimension": 2, "n": [12, 8], "m": 2, "samples": 2, "scheme": "semi-implicit"}
    command = [*command.split(), write_config(**settings), "--axis", "space", "--no-plot"]
    message = refusal(*command)
    assert "n = 12 × 8" in message and "2 × 1.33333" in message
    fix = re.search("`space: (.*)`", message)[1]
    found = run_json(*command, "--set", f"{command[0].replace('-', '_')}.space={fix}")
    assert [level["n"] for level in found["space"]["levels"]] == yaml.safe_load(fix)["n"]


def test_the_grid_for_the_continuum_stays_small_on_a_long_strip():
    grid = member(dimension=2, n=[4, 4096]).grid
    assert grid.with_n(continuum_n(grid)).cell_shape == (32, 32768)


def test_the_bias_of_a_reference_in_a_box_is_that_of_the_series():
    """For f = 0, E∫u² is the sum of (1 − exp(−2λ²T))/2λ² over the modes, with this scheme."""
    config = member(dimension=3, f=0, sigma=1, u0=0, T=1, scheme="exponential")

    def total(along):
        rates = (along[:, None, None] + along[:, None] + along) ** 2
        return np.sum(-np.expm1(-2 * rates) / (2 * rates))

    sizes = (4, 8, 16, 64)
    means = [total((2 * n / np.pi * np.sin(np.arange(1, n) * np.pi / 2 / n)) ** 2) for n in sizes]
    # The modes beyond the first N along each axis add c/(N + 1/2).
    first, second = (total(np.arange(1.0, count + 1) ** 2) for count in (50, 100))
    limit = (100.5 * second - 50.5 * first) / 50
    grids, of = [config.grid.with_n(n) for n in sizes], config.weak_order.of
    bias = reference_bias(config.problem, of, "space", grids, np.array([means]), 1)
    assert bias["error"] == pytest.approx(means[-1] - limit, rel=0.05)


def test_a_bias_is_not_trusted_with_noise_and_a_mobility_in_u():
    config = member(mobility="1 + u^2", scheme="semi-implicit", samples=100, sigma=0.1)
    summary = chfdm.weak_order(config, axis="time").summary
    assert not summary["time"]["reference"]["bias"]["reliable"]
    assert any("at a constant mobility" in warning for warning in summary["warnings"])


@pytest.mark.parametrize("command", ["simulate", "strong-order", "weak-order"])
@pytest.mark.parametrize("options", [[], ["--dry-run"]])
def test_a_box_that_cannot_fit_is_refused(command, options):
    """One array of this grid would take 69 GB."""
    message = refusal(command, write_config(dimension=3, n=2048), *options)
    assert "TB of memory" in message and "Lower " in message


DIES_AFTER_ONE_STAGE = """
import os
import chfdm_cli as chfdm
from chfdm_cli.runner.checkpoints import Checkpoints
from chfdm_cli.runner.pacing import Pacing
from chfdm_cli.runner.run import Runner

def save_and_die(*arguments, save=Checkpoints.save_stage):
    save(*arguments)
    os._exit(9)

Runner.pacing = Pacing(fewest_node_steps=1, stage_seconds=0)
Checkpoints.save_stage = save_and_die
chfdm.simulate("config.yaml")
"""


def test_a_killed_box_resumes_to_the_same_bits(tmp_path):
    write_config(**BOX | {"m": 20, "samples": 1, "noise": "conservative", "save__every": 3})
    assert subprocess.run([sys.executable, "-c", DIES_AFTER_ONE_STAGE]).returncode == 9
    plan = Runner(tmp_path / "outputs").plan(Ensemble(chfdm.load_config("config.yaml")))
    assert 0 < plan.work_left < 1
    resumed, whole = (chfdm.simulate("config.yaml", output=name) for name in ("outputs", "other"))
    assert contents(resumed.path) == contents(whole.path)
