"""Long paths are solved in stages, which change no bit and can be resumed."""

import signal
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.report.tables import tables
from chfdm_cli.runner import checkpoints, threads
from chfdm_cli.runner.checkpoints import Checkpoints
from chfdm_cli.sharing import thread_budget
from chfdm_cli.studies import fields
from chfdm_cli.studies.ensemble import Ensemble
from tests.runner.support import set_pacing
from tests.support import (
    SCHEMES,
    contents,
    invoke,
    member,
    run_json,
    start,
    wait_until,
    write_config,
)

# Some of these times lie between two steps, and so between two stages.
PLANE = {"dimension": 2, "samples": 2, "save__times": [0, 0.04, 0.05, 0.1, 0.2]}
PLANE |= {"observables__energy": "energy"}


def cut_every(patch, steps):
    set_pacing(patch, fewest_node_steps=1, stage_seconds=0, fewest_stage_steps=steps)


def whole(config, **options):
    return contents(chfdm.simulate(config, output="whole", **options).path)


def stages_taken(patch):
    """The step that each stage starts from."""
    compute, starts = Ensemble.compute_stage, []

    def noted(self, samples, after, steps):
        starts.append(after.step if after else 0)
        return compute(self, samples, after, steps)

    patch.setattr(Ensemble, "compute_stage", noted)
    return starts


def interrupted(monkeypatch, config, stages=2):
    save, left = Checkpoints.save_stage, iter(range(stages - 1))

    def save_and_stop(*arguments):
        save(*arguments)
        if next(left, None) is None:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        cut_every(patch, 3)
        patch.setattr(Checkpoints, "save_stage", save_and_stop)
        chfdm.simulate(config)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_stages_change_no_bit(monkeypatch, scheme, dimension):
    config = member(**PLANE | {"scheme": scheme, "dimension": dimension, "u0": "rand()"})
    expected, starts = whole(config), stages_taken(monkeypatch)
    cut_every(monkeypatch, 3)
    assert contents(chfdm.simulate(config).path) == expected
    assert {*starts} == {0, 3, 6, 9, 12, 15} and not list(Path().rglob("*.partial"))


@pytest.mark.parametrize("kept", [np.copy, lambda u: lambda: u], ids=["array", "function"])
def test_a_scheme_with_a_memory_is_cut_only_if_that_can_be_stored(monkeypatch, kept):
    def lagging(u, kick, step):
        before, step.memory["u"] = step.memory.get("u", u), kept(u)
        return 0.5 * (u + (before() if callable(before) else before)) + kick

    config = member(**PLANE)
    expected, starts = whole(config, scheme=lagging), stages_taken(monkeypatch)
    cut_every(monkeypatch, 3)
    assert contents(chfdm.simulate(config, scheme=lagging).path) == expected
    assert max(starts) == (15 if kept is np.copy else 0)


@pytest.mark.parametrize(("dimension", "samples"), [(1, 1), (1, 20), (2, 1), (2, 3)])
def test_a_path_resumes_where_it_stopped(monkeypatch, dimension, samples):
    settings = PLANE | {"dimension": dimension, "samples": 1}
    interrupted(monkeypatch, member(**settings))
    config, starts = member(**settings | {"samples": samples}), stages_taken(monkeypatch)
    assert contents(chfdm.simulate(config).path) == whole(config)
    assert starts == [6]


def test_a_dry_run_counts_only_the_steps_that_are_left(monkeypatch):
    interrupted(monkeypatch, write_config(**PLANE | {"samples": 1}))
    assert run_json("simulate", "--dry-run")["node_steps"] == 7 * 7 * (16 - 6)


@pytest.mark.parametrize("name", ["0-1.state.npz", "0-1.3-6.npz"])
@pytest.mark.parametrize("harm", ["cut", "renamed"])
def test_a_damaged_stage_is_computed_again(monkeypatch, name, harm):
    interrupted(monkeypatch, config := member(**PLANE | {"samples": 1}))
    (path,) = Path().rglob(name)
    other = path.with_name("0-1.0-3.npz").read_bytes()
    path.write_bytes(path.read_bytes()[:-99] if harm == "cut" else other)
    with pytest.warns(chfdm.ChfdmWarning, match="computed again"):
        assert contents(chfdm.simulate(config).path) == whole(config)


def test_a_path_that_another_version_began_starts_again(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "fingerprint", lambda: "0.0.1")
        interrupted(monkeypatch, config := member(**PLANE | {"samples": 1}))
    expected, starts = whole(config), stages_taken(monkeypatch)
    cut_every(monkeypatch, 8)
    with pytest.warns(chfdm.ChfdmWarning, match="from another chfdm"):
        assert contents(chfdm.simulate(config).path) == expected
    assert starts == [0, 8] and not list(Path().rglob("*.partial"))


def test_a_path_that_is_killed_resumes_to_the_same_bits():
    write_config(dimension=2, n=64, m=12_000, samples=1, scheme="semi-implicit", save__every=1000)
    process = start("simulate", "--no-plot")
    wait_until(lambda: any(Path().rglob("*.state.npz")), process)
    process.send_signal(signal.SIGINT)
    assert "Interrupted" in process.communicate()[1]
    assert 0 < run_json("simulate", "--dry-run")["node_steps"] < 63**2 * 12_000
    assert contents(chfdm.simulate("config.yaml").path) == whole("config.yaml")


def test_stages_run_on_a_cluster(monkeypatch):
    distributed = pytest.importorskip("distributed")
    from tests.runner.test_cluster import IN_PROCESS

    expected, starts = whole(config := member(**PLANE)), stages_taken(monkeypatch)
    cut_every(monkeypatch, 6)
    set_pacing(monkeypatch, untimed_node_steps=0)
    monkeypatch.setattr(Ensemble, "seconds_per_node_step", lambda self: 1.0)
    with (
        distributed.LocalCluster(n_workers=1, **IN_PROCESS) as cluster,
        pytest.warns(chfdm.ChfdmWarning, match="26 minutes on the cluster"),  # 2 × 7² × 16 s
    ):
        assert contents(chfdm.simulate(config, scheduler=cluster).path) == expected
    assert sorted(starts) == [0, 0, 6, 6, 12, 12]


def test_frames_are_never_all_in_memory(monkeypatch):
    settings = {"dimension": 2, "n": 256, "boundary": "periodic", "scheme": "semi-implicit"}
    settings |= {"samples": 1, "save__every": 1, "save__paths": 0}
    chfdm.simulate(member(**settings, m=2))  # compiles
    monkeypatch.setattr(Ensemble, "stage_bytes", 4e6)
    tracemalloc.start()
    try:
        result = chfdm.simulate(member(**settings, m=200))
        tables(chfdm.open_result(result.path))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    u = result["u"]
    assert peak < u.nbytes / 2 and np.array_equal(result["u_mean"], u[0])
    assert result.path.stat().st_size < 2.1 * u.nbytes and not result["u_std"].any()


def test_a_large_ensemble_is_reduced_in_slabs_to_the_same_figures(monkeypatch):
    config = member(**PLANE | {"samples": 5})
    expected = chfdm.simulate(config, output="whole")
    monkeypatch.setattr(fields, "_LARGE_VALUES", 0)
    monkeypatch.setattr(fields, "_SLAB_VALUES", 20)
    found = chfdm.simulate(config)
    assert found.keys() == expected.keys() and found.summary == expected.summary
    assert all(np.array_equal(found[name], expected[name]) for name in expected)
    assert found.to_xarray().u_mean.dims == ("time", "x", "y")
    assert np.allclose(chfdm.simulate(config, samples=3)["u_mean"], found["u"][:3].mean(axis=0))
    unread = chfdm.open_result(found.path)
    chfdm.simulate(config, samples=6)
    with pytest.raises(chfdm.InputError, match="has been extended"):
        unread["u_mean"]


@pytest.mark.parametrize(("samples", "workers", "expected"), [(1, 4, 4), (2, 4, 2), (1, 1, 1)])
def test_idle_workers_go_to_the_batches_that_there_are(monkeypatch, samples, workers, expected):
    compute, seen = Ensemble.compute, set()
    monkeypatch.setattr(threads, "usable_cores", lambda: 8)
    set_pacing(monkeypatch, batch_bytes=1)
    monkeypatch.setattr(
        Ensemble, "compute", lambda *task: seen.add(thread_budget.get()) or compute(*task)
    )
    chfdm.simulate(member(dimension=2), samples=samples, workers=workers)
    assert seen == {expected}


@pytest.mark.parametrize(("seconds", "warns"), [(1.0, True), (1e-9, False)])
def test_a_long_run_says_so(monkeypatch, seconds, warns):
    set_pacing(monkeypatch, untimed_node_steps=0)
    monkeypatch.setattr(Ensemble, "seconds_per_node_step", lambda self: seconds)
    message = invoke("simulate", write_config(), "--no-plot", "--workers", 1).stderr
    assert ("will take about 75 minutes" in message) == warns  # 40 × 7 × 16 node-steps


def test_a_quick_run_makes_no_trial(monkeypatch):
    monkeypatch.setattr(Ensemble, "seconds_per_node_step", None)
    assert chfdm.simulate(member()).computed == 40
