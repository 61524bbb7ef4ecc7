import errno
import json
import resource
import shutil
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.cancellation import Cancelled
from chfdm_cli.runner import lock, run
from chfdm_cli.runner.checkpoints import Checkpoints
from chfdm_cli.runner.run import Runner
from chfdm_cli.studies.ensemble import Ensemble
from tests.runner.support import remove_locks, set_pacing
from tests.support import (
    contents,
    example,
    refusal,
    run_json,
    small,
    start,
    write_config,
)

EXPERIMENTS = {
    "simulate": chfdm.simulate,
    "strong-order": chfdm.strong_order,
    "density": chfdm.density,
    "kde": lambda *source, **options: chfdm.density(*source, method="kde", **options),
    "converge": lambda *source, **options: chfdm.density(*source, converge=True, **options),
    "verify": lambda *source, **options: chfdm.verify(
        *source, only=["moments", "localisation"], **options
    ),
}


@pytest.fixture
def unassembled(monkeypatch):
    """A run of 64 samples that stopped with its four checkpoints written."""
    set_pacing(monkeypatch, batch_bytes=1)
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr(run, "assemble", None)
        chfdm.simulate(small(), samples=64)
    return sorted(Path().rglob("*.npz"))


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_a_result_is_extended_reused_and_never_cut(name):
    experiment, config = EXPERIMENTS[name], small()
    first = experiment(config, samples=21, workers=1)
    extended, fresh = (
        experiment(config, samples=70),
        experiment(config, samples=70, output="fresh", workers=3),
    )
    assert (extended.path, extended.computed) == (first.path, 49)
    assert contents(extended.path) == contents(fresh.path)
    stored = extended.path.read_bytes()
    assert experiment(config, samples=70).computed == 0
    fewer = experiment(config, samples=21)
    assert (fewer.computed, fewer.samples, fewer.summary) == (0, 21, first.summary)
    assert extended.path.read_bytes() == stored
    assert not list(Path().rglob("*.partial"))


def test_pictured_paths_are_extended_too():
    assert len(chfdm.simulate(small(), samples=3)["path_u"]) == 3
    assert contents(chfdm.simulate(small()).path) == contents(
        chfdm.simulate(small(), output="fresh").path
    )
    assert chfdm.simulate(small(), samples=2)["u"].shape == (2, 1, 9)


def test_the_file_name_follows_the_numbers_not_the_spelling():
    path = chfdm.simulate(small()).path
    assert (
        chfdm.simulate(small(sigma="1.0+(1/2)*SIN(u)", density__x=1, save__times=[0.25])).path
        == path
    )
    changes = [
        {"seed": 1},
        {"n": 9},
        {"m": 17},
        {"T": 0.3},
        {"cutoff": 2},
        {"f": "-u"},
        {"sigma": 1},
        {"u0": 0},
        {"save__paths": 0},
    ]
    assert len({path, *(chfdm.simulate(small(**change)).path for change in changes)}) == 1 + len(
        changes
    )


@pytest.mark.parametrize("damage", ["flipped", "truncated", "empty", "swapped"])
def test_a_damaged_checkpoint_is_computed_again(unassembled, damage):
    data = bytearray(unassembled[1].read_bytes())
    data[400] ^= 1
    replacement = {
        "flipped": data,
        "truncated": data[:300],
        "empty": b"",
        "swapped": unassembled[2].read_bytes(),
    }
    unassembled[1].write_bytes(replacement[damage])
    with pytest.warns(chfdm.ChfdmWarning, match="damaged"):
        result = chfdm.simulate(small(), samples=64)
    assert result.computed == 16
    assert contents(result.path) == contents(
        chfdm.simulate(small(), samples=64, output="fresh").path
    )


def test_a_smaller_run_keeps_the_checkpoints_of_a_larger_one(unassembled):
    assert chfdm.simulate(small(), samples=32).computed == 0
    assert chfdm.simulate(small(), samples=64).computed == 0


def newer_format(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


def flip_a_sample(path):
    with h5py.File(path) as file:
        offset = file["u"].id.get_chunk_info(0).byte_offset
    data = bytearray(path.read_bytes())
    data[offset + 20] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: path.write_text("notes"), "not HDF5"),
        (lambda path: h5py.File(path, "w").close(), "not a chfdm result"),
        (newer_format, "Upgrade chfdm"),
        (flip_a_sample, "damaged"),
        (lambda path: shutil.copy(chfdm.simulate(small(seed=1)).path, path), "another config"),
    ],
)
def test_a_file_that_is_not_the_result_is_never_overwritten(spoil, expected):
    path = chfdm.simulate(write_config()).path
    spoil(path)
    before = path.read_bytes()
    assert expected in refusal("simulate", "--samples", 50)
    assert path.read_bytes() == before


def test_a_notebook_may_hold_the_result_open():
    first = chfdm.simulate(small())
    with h5py.File(first.path) as notebook:
        extended = chfdm.simulate(small(), samples=60)
        assert np.array_equal(notebook["u"][:], extended["u"][:40])


def test_two_runs_at_once_share_the_work():
    write_config(n=64, m=256, samples=6000)
    runs = [start("simulate", "--json", "--no-plot") for _ in range(2)]
    outputs = [json.loads(process.communicate()[0]) for process in runs]
    assert sorted(output["computed"] for output in outputs) == [0, 6000]
    assert contents(outputs[0]["file"]) == contents(
        chfdm.simulate("config.yaml", output="fresh").path
    )


def test_a_second_writer_waits_and_says_so():
    path = chfdm.simulate(write_config()).path
    with lock.sole_writer(path):
        process = start("simulate", "--samples", 50, "--no-plot", "--quiet")
        assert "Waiting" in process.stderr.readline()
        assert chfdm.open_result(path).samples == 40
    process.communicate()
    assert chfdm.open_result(path).samples == 50


def test_a_file_system_without_locks_still_works(monkeypatch):
    remove_locks(monkeypatch, errno.ENOLCK)
    with pytest.warns(chfdm.ChfdmWarning, match="no file locks"):
        assert chfdm.simulate(small()).samples == 40


@pytest.mark.parametrize(
    ("limit", "recomputed"), [(10_000, 900), (400_000, 0)], ids=["checkpoint", "assembly"]
)
def test_a_failed_write_keeps_what_was_finished(limit, recomputed):
    older = chfdm.simulate(write_config(n=64, m=256, samples=100, save__paths=0)).path
    before = older.read_bytes()
    process = start(
        *("simulate", "--samples", 1000, "--no-plot"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    message = process.communicate()[1]
    assert process.returncode == 1 and "cannot write" in message and "Traceback" not in message
    assert older.read_bytes() == before
    resumed = chfdm.simulate("config.yaml", samples=1000)
    assert resumed.computed in range(recomputed - 16, recomputed + 1)  # a short last batch may fit
    assert contents(older) == contents(
        chfdm.simulate("config.yaml", samples=1000, output="fresh").path
    )


def test_an_interrupt_in_python_stops_a_long_batch(monkeypatch):
    compute, outcomes, long_batch_started = Ensemble.compute, [], threading.Event()

    def one_long_batch(self, samples):
        if samples.start == 0:
            assert long_batch_started.wait(timeout=60)
            return {}
        long_batch_started.set()
        with pytest.raises(Cancelled):
            compute(self, samples)
        outcomes.append("stopped")

    def interrupt(*arguments):
        raise KeyboardInterrupt

    set_pacing(monkeypatch, batch_bytes=1, fewest_stage_steps=10**6)  # two blocks, and no stages
    monkeypatch.setattr(Ensemble, "compute", one_long_batch)
    monkeypatch.setattr(Checkpoints, "save", interrupt)
    with pytest.raises(KeyboardInterrupt):
        chfdm.simulate(example(m=1_000_000, samples=32), workers=2)
    assert outcomes == ["stopped"]


@pytest.mark.parametrize(
    "command", ["simulate", "strong-order", "density", "verify --only moments"]
)
def test_a_dry_run_writes_nothing_and_names_the_file(command):
    options = [*command.split(), write_config(), "--no-plot"]
    forecast = run_json(*options, "--dry-run")
    assert not Path("outputs").exists()
    assert forecast["to_compute"] == 40 and forecast["memory_bytes"] > 0
    assert run_json(*options)["file"] == forecast["file"]
    assert run_json(*options, "--dry-run")["to_compute"] == 0


def test_the_predicted_size_is_the_real_one():
    forecast = run_json("simulate", write_config(samples=5000, save__every=1), "--dry-run")
    assert chfdm.simulate("config.yaml").path.stat().st_size == pytest.approx(
        forecast["result_bytes"], rel=0.1
    )


@pytest.mark.parametrize(
    ("command", "settings", "expected"),
    [
        ("simulate", {"n": 65536, "m": 10**9, "save__every": 1}, "of memory"),
        ("simulate", {"n": 4096, "samples": 10**9, "save__every": 1}, "of disk"),
        ("density", {"n": 65536, "m": 10**9}, "Lower n or m"),
    ],
)
def test_a_run_that_cannot_fit_is_refused(command, settings, expected):
    message = refusal(command, write_config(**settings), "--workers", 1)
    assert expected in message and ("save.every" in message) == (command == "simulate")
    assert not Path("outputs").exists()


def test_an_output_that_is_a_file_is_refused():
    assert "--output" in refusal("simulate", write_config(), "-o", "config.yaml")


def test_long_samples_in_numpy_are_batched_by_whole_groups():
    """Python's overhead is paid for each step of a batch, however few samples that has."""
    runner = Runner(Path("outputs"), 1)
    compiled, in_numpy = (
        Ensemble(example(m=10**6, samples=1000, **term)) for term in ({}, {"wall_value": 1})
    )
    assert runner.plan(compiled).largest_batch == compiled.block
    assert runner.plan(in_numpy).largest_batch == in_numpy.group_size > in_numpy.block
