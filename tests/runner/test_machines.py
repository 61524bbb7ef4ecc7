"""Containers, Windows and odd file systems. All of them are mocked."""

import errno
import math
import os
import shutil
import time
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import psutil
import pytest

import chfdm_cli as chfdm
from chfdm_cli.results.layout import result_path
from chfdm_cli.runner import machine, run
from tests.runner.support import fail_with
from tests.support import invoke, refusal, run_json, small, write_config


@pytest.fixture
def container(monkeypatch):
    """On a host with 64 cores."""

    def enter(membership, files):
        """Return the root of its file system."""
        files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in {"proc/self/cgroup": membership, **files}.items():
            Path("root", name).parent.mkdir(parents=True, exist_ok=True)
            Path("root", name).write_text(text + "\n")
        return Path("root")

    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    return enter


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/job/step", {"job/cpu.max": "50000 100000", "job/step/cpu.max": "max 100000"}, 1),
        ("3:cpu,cpuacct:/a", {"cpu/cpu.cfs_quota_us": "2500", "cpu/cpu.cfs_period_us": "1000"}, 3),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1000"}, 64),
    ],
)
def test_a_quota_limits_the_cores(container, membership, files, cores):
    assert machine.usable_cores(container(membership, files)) == cores


@pytest.mark.parametrize(
    ("membership", "files", "memory"),
    [
        ("0::/job/step", {"job/memory.max": "1000", "job/step/memory.max": "max"}, 1000),
        ("0::/", {"memory.max": "max"}, 5000),
        ("4:memory:/a\n3:cpu:/b", {"memory/a/memory.limit_in_bytes": "2000"}, 2000),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, 5000),
    ],
)
def test_a_group_limits_the_memory(container, monkeypatch, membership, files, memory):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=5000))
    assert machine.memory_limit(container(membership, files)) == memory


def test_the_default_workers_fit_the_memory_and_chosen_ones_are_refused(monkeypatch):
    monkeypatch.setattr(run, "usable_cores", lambda: 64)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=10**9))
    assert 0.9e9 < run_json("simulate", "--dry-run")["memory_bytes"] <= 1e9
    assert "fewer --workers" in refusal("simulate", "--workers", 64)


def test_a_machine_that_hides_its_memory_is_taken_to_have_enough(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", fail_with(errno.ENOENT))
    assert machine.memory_limit(Path()) == math.inf


@pytest.mark.parametrize(
    ("name", "folder"),
    [("D:x", "D_x"), ("a?*", "a__"), ("NUL", "_NUL"), ("com1.b", "_com1.b"), ("conf", "conf")],
)
def test_a_name_stays_in_the_output_folder_on_windows(name, folder):
    output = PureWindowsPath("C:/outputs")
    assert result_path(output, name, "ensemble", "0").parent == output / folder
    assert result_path(Path(), name, "ensemble", "0").parent.name == name


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_result_that_windows_holds_open(monkeypatch, refusals):
    first, replace, attempts = chfdm.simulate(write_config(), plot=True), os.replace, []

    def held_open(source, target):
        if Path(target).suffix == ".h5" and len(attempts) < refusals:
            attempts.append(target)
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", held_open)
        patch.setattr(time, "sleep", lambda seconds: None)
        outcome = invoke("simulate", "--samples", 50, "--no-plot")
    failed = refusals == 99
    assert outcome.exit_code == ("Close it" in outcome.stderr) == first.plots[0].exists() == failed
    assert chfdm.simulate("config.yaml", samples=50).computed == 0


@pytest.mark.parametrize("fault", [errno.EINVAL, errno.ENOTSUP, errno.EIO])
def test_a_mount_without_a_size_or_fsync(monkeypatch, fault):
    def fsync(descriptor):
        raise OSError(fault, os.strerror(fault))

    chfdm.simulate(small())
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(total=0, used=0, free=0))
    monkeypatch.setattr(os, "fsync", fsync)
    if fault == errno.EIO:  # this one means that data were lost
        with pytest.raises(chfdm.RunError, match="cannot write"):
            chfdm.simulate(small(), samples=50)
    else:
        assert chfdm.simulate(small(), samples=50).computed == 10


def test_a_full_disk_is_still_refused(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(total=9, used=9, free=0))
    assert "of disk" in refusal("simulate", write_config())


def test_info_ignores_the_hidden_twins_that_macos_leaves():
    path = chfdm.simulate(small()).path
    path.with_name(f"._{path.name}").write_bytes(b"\0\5\26\7")
    assert "Unreadable" not in invoke("info").stdout
