"""Work that is on disk is found, kept and brought up to date."""

import errno
import json
import math
import os
import random
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import chfdm_cli as chfdm
from chfdm_cli.runner import lock, run
from chfdm_cli.runner.checkpoints import Checkpoints
from chfdm_cli.runner.study import Progress
from chfdm_cli.studies.ensemble import Ensemble
from chfdm_cli.studies.strong_order.study import StrongOrder
from tests.runner.support import fail_with, remove_locks
from tests.support import contents, invoke, run_json, small, write_config


def hidden_files():
    return [path for path in Path("outputs").rglob("*") if path.suffix not in ("", ".h5", ".png")]


@pytest.fixture
def no_locks(monkeypatch):
    remove_locks(monkeypatch)


@pytest.mark.parametrize(
    ("owner", "moment"), [(run, "assemble"), (Ensemble, "reduce"), (os, "replace")]
)
@pytest.mark.parametrize(("ours", "rival"), [(16, 200), (200, 16)])
def test_without_locks_a_rival_may_finish_at_any_moment(
    no_locks, monkeypatch, owner, moment, ours, rival
):
    original = getattr(owner, moment)

    def rival_first(*arguments):
        if moment != "replace" or arguments[1].suffix == ".h5":
            monkeypatch.setattr(owner, moment, original)
            monkeypatch.setattr(run, "delete_leftovers", lambda path: None)  # it began earlier
            assert chfdm.simulate(small(), samples=rival).samples == rival
        return original(*arguments)

    monkeypatch.setattr(owner, moment, rival_first)
    result = chfdm.simulate(small(), samples=ours)
    assert len(result["u"]) == ours and not hidden_files()
    assert contents(result.path) == contents(chfdm.simulate(small(), samples=200, output="a").path)


def test_a_checkpoint_is_written_although_many_runs_clear_its_folder(monkeypatch):
    checkpoints, replace, clearings = Checkpoints(Path("result.h5"), "identity"), os.replace, []

    def after_another_run(source, target):
        if len(clearings) < 14:  # seven runs, each at its start and at its end
            clearings.append(checkpoints.drop_stored(0))
        replace(source, target)

    monkeypatch.setattr(os, "replace", after_another_run)
    checkpoints.save(range(2), {"u": np.ones(2)})
    assert checkpoints.finished(range(2)) == [range(2)]


@pytest.mark.parametrize("step", ["drop_damaged", "begun"])
def test_a_checkpoint_may_vanish_just_after_it_was_checked(monkeypatch, step):
    checkpoints = Checkpoints(Path("result.h5"), "identity")
    checkpoints.save_stage(range(2), None, {}, Progress(3, {"u": np.ones(2)}))
    monkeypatch.setattr("chfdm_cli.runner.checkpoints.is_intact", lambda path, _: not path.unlink())
    assert not getattr(checkpoints, step)(range(2) if step == "drop_damaged" else [range(2)])
    assert checkpoints.is_empty()


@pytest.mark.parametrize("locks", [True, False])
def test_racing_runs_never_leave_fewer_samples(monkeypatch, locks):
    chance, replace, guard, sizes = random.Random(0), os.replace, threading.Lock(), []

    def watched(source, target):
        time.sleep(chance.uniform(0, 0.02))
        with guard:
            replace(source, target)
            if Path(target).suffix == ".h5":
                sizes.append(chfdm.open_result(target).samples)

    if not locks:
        remove_locks(monkeypatch)
    monkeypatch.setattr(os, "replace", watched)
    counts, results = chance.sample(range(1, 200), 8), {}
    threads = [
        threading.Thread(
            target=lambda count=count: results.update(
                {count: chfdm.simulate(small(), samples=count)}
            )
        )
        for count in counts
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sizes == sorted(sizes) and sizes[-1] == max(counts)
    fresh = chfdm.simulate(small(), samples=200, output="fresh")["u"]
    assert all(np.array_equal(results[count]["u"], fresh[:count]) for count in counts)


@pytest.mark.parametrize("refused", [os.O_RDWR, -1], ids=["read-only", "unreadable"])
def test_another_users_lock_file_stops_nothing(monkeypatch, refused):
    path, real = chfdm.simulate(small()).path, os.open
    assert not hidden_files()
    lock.lock_path(path).touch()

    def guarded(name, flags, *rest):  # permissions would not stop root
        if str(name).endswith(".lock") and (refused == -1 or flags & refused):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(name, flags, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", guarded)
        assert chfdm.simulate(small(), samples=50).computed == 10
    assert chfdm.simulate(small(), samples=50).computed == 0 and not hidden_files()


def as_first_release(path, **attributes):
    with h5py.File(path, "r+") as file:
        del file.attrs["analysis_revision"], file.attrs["arrays"]
        file.attrs.update(attributes)


def rounded(value, units):
    return repr(value + units * math.ulp(value))


def test_a_file_named_by_another_processor_opens_and_its_config_runs_afresh():
    """The first release could round a constant otherwise, and so give a config another hash."""
    old = chfdm.simulate(small(sigma=f"{rounded(0.001, 1)}*(1+u)")).path
    as_first_release(old, config=small(sigma="0.001*(1+u)").to_yaml())
    before = old.read_bytes()
    for command in ("table", "plot", "density"):
        assert invoke(command, old).exit_code == 0
    new = chfdm.simulate(old, samples=50)
    assert new.path != old and new.computed == 50 and old.read_bytes() == before
    np.testing.assert_allclose(new["u"][:40], chfdm.open_result(old)["u"], rtol=0, atol=1e-12)


def test_other_samples_of_the_same_config_are_never_joined(monkeypatch):
    as_first_release(chfdm.simulate(small(sigma=0.1)).path)
    assert chfdm.simulate(small(sigma=rounded(0.1, 1))).computed == 40
    identity = Ensemble.identity
    monkeypatch.setattr(Ensemble, "identity", lambda self: identity(self) | {"method": "new"})
    assert chfdm.simulate(small(sigma=0.1)).computed == 40


@pytest.mark.parametrize(
    "experiment",
    [
        chfdm.strong_order,
        lambda *config, **options: chfdm.density(*config, converge=True, **options),
    ],
    ids=["strong-order", "density"],
)
def test_axes_share_their_samples(experiment):
    def computed(axis, samples):
        result = experiment(small(), axis=axis, samples=samples)
        fresh = experiment(small(), axis=axis, samples=samples, output=f"{axis}-{samples}")
        assert contents(result.path) == contents(fresh.path)
        return result.computed

    assert computed("both", 20) == 20
    assert [computed("space", 9), computed("space", 18), computed("space", 30)] == [0, 0, 10]
    assert [computed("time", 25), computed("both", 28)] == [5, 3]


def make_stale(result):
    as_first_release(result.path, summary=json.dumps(result.summary | {"x": -1}), created="then")


def test_a_stale_analysis_is_done_again_without_solving(monkeypatch):
    first = chfdm.strong_order(write_config(), plot=True)
    fresh = contents(first.path)
    make_stale(first)
    monkeypatch.setattr(StrongOrder, "compute", None)
    assert invoke("table", first.path).exit_code == 0
    assert chfdm.open_result(first.path).summary["x"] == -1
    assert chfdm.strong_order("config.yaml", samples=20).summary["x"] == first.summary["x"]
    output = run_json("strong-order", "--no-plot")
    assert (output["x"], output["computed"]) == (first.summary["x"], 0)
    assert contents(first.path) == fresh and not hidden_files()
    assert chfdm.open_result(first.path).provenance["created"] == "then"
    assert [path.stem for path in Path().rglob("*.png")] == [f"{first.path.stem}-revision-0"]


def test_a_stale_analysis_in_a_read_only_folder_is_done_in_memory(monkeypatch):
    first = chfdm.strong_order(small())
    make_stale(first)
    before = first.path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", fail_with(errno.EROFS))
        assert chfdm.strong_order(small()).summary == first.summary
    assert first.path.read_bytes() == before


def test_what_a_user_adds_is_kept():
    path = chfdm.simulate(small()).path
    as_first_release(path)
    with h5py.File(path, "r+") as file:
        file.attrs["note"], file.attrs["raw"] = "für Abb. 3", np.bytes_(b"\xff")
        file["u"].attrs["units"] = "mol"
        file["mine"], file["scalar"], file["fits/deep/slope"] = np.arange(3), 2.5, [1.5]
        file["fits"].attrs["by"] = "me"
        file["link"], file["broken"] = h5py.SoftLink("/u"), h5py.ExternalLink("none.h5", "/")
        for name in ("u", "u_mean", "x"):
            file.copy(name, f"first_{name}")
        file["weights"] = np.ones(9)
        file["weights"].dims[0].attach_scale(file["x"])
    for samples in (50, 60):
        result = chfdm.simulate(small(), samples=samples)
    assert list(result["mine"]) == [0, 1, 2] and result["scalar"] == 2.5
    assert contents(chfdm.simulate(small(), samples=60, output="a").path)["summary"] == json.dumps(
        result.summary
    )
    with h5py.File(path) as file:
        assert (file.attrs["note"], file.attrs["raw"]) == ("für Abb. 3", b"\xff")
        assert file["u"].attrs["units"] == "mol" and file["link"].shape == (60, 1, 9)
        assert file["fits/deep/slope"][0] == 1.5 and file["fits"].attrs["by"] == "me"
        assert np.array_equal(file["first_u"], file["u"][:40])
        assert {"first_u_mean", "first_x"} < set(file)
        assert file["weights"].dims[0][0].name == "/x"
        assert file.get("broken", getlink=True).filename == "none.h5"


def test_what_xarray_adds_is_kept_and_opens_again():
    path = chfdm.simulate(small()).path
    added = xarray.Dataset({"weight": ("x", np.ones(9)), "score": ("sample", np.arange(40.0))})
    added.to_netcdf(path, mode="a", engine="h5netcdf")
    assert chfdm.simulate(small(), samples=50).computed == 10
    with xarray.open_dataset(path, engine="netcdf4") as dataset:
        assert dataset["weight"].dims == ("x",) and dataset["score"].size == 40
        assert dataset["u"].shape == (50, 1, 9)


def test_an_array_in_the_place_of_ours_is_renamed():
    path = chfdm.simulate(small()).path
    with h5py.File(path, "r+") as file:
        del file["u_std"]
        file["u_std"] = [7.0]
    with pytest.warns(chfdm.ChfdmWarning, match="your_u_std"):
        assert chfdm.simulate(small(), samples=50)["your_u_std"] == [7.0]


@pytest.mark.parametrize("options", [{}, {"converge": True}])
def test_fewer_samples_cut_every_array(options):
    chfdm.density(small(), **options)
    part, fresh = (
        chfdm.density(small(), samples=17, output=output, **options) for output in ("outputs", "a")
    )
    assert list(part) == list(fresh) and part.computed == 0
    assert all(np.array_equal(part[name], values) for name, values in fresh.items())


def test_a_dry_run_counts_on_the_other_axes_samples():
    chfdm.strong_order(small(), samples=21)
    forecast = run_json("strong-order", write_config(), "--axis", "time", "--dry-run")
    assert forecast["to_compute"] == chfdm.strong_order(small(), axis="time").computed == 19
