"""Against a real scheduler and real worker processes, all on 127.0.0.1."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import distributed
import pytest

import chfdm_cli as chfdm
from tests.support import ROOT, contents, refusal, small, start, wait_until, write_config

LOCAL = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@contextmanager
def dask(role, folder, *arguments, **environment):
    folder.mkdir(exist_ok=True)
    command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOCAL, *arguments]
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, stderr=log, env=os.environ | environment)
        try:
            yield process
        finally:
            process.kill()
            process.wait()


class Cluster:
    def __init__(self, stack, folder):
        self.stack, self.folder, self.count = stack, folder, 0
        info = folder / "scheduler.json"
        self.scheduler = stack.enter_context(
            dask("scheduler", folder, "--port", "0", "--scheduler-file", str(info))
        )
        wait_until(lambda: info.exists() and info.read_text().endswith("}"), self.scheduler)
        self.address = json.loads(info.read_text())["address"]

    def add_worker(self, **environment):
        self.count += 1
        folder, options = self.folder / f"worker-{self.count}", ["--nthreads", "1", "--no-nanny"]
        worker = self.stack.enter_context(
            dask("worker", folder, self.address, *options, **environment)
        )
        wait_until(lambda: (folder / "log").read_text().count("Registered to"), worker)
        return worker


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path / "cluster")


def start_long_run(cluster, *options):
    config = write_config(n=64, m=256, samples=16_000)
    process = start(
        "simulate", config, "--scheduler", cluster.address, "--json", "--no-plot", *options
    )
    wait_until(lambda: list(Path("outputs").glob("*/*/*.npz")), process)
    return process


def test_a_cluster_gives_the_bits_of_threads(cluster):
    cluster.add_worker()
    for experiment in (chfdm.simulate, chfdm.strong_order, chfdm.density):
        remote = experiment(small(), scheduler=cluster.address)
        assert contents(remote.path) == contents(experiment(small(), output="threads").path)
    assert not list(cluster.folder.rglob("outputs"))
    message = refusal(
        "simulate", write_config(sigma="3*sqrt(u)"), "--scheduler", cluster.address, status=1
    )
    assert "Error: sample" in message


def test_a_worker_may_be_killed_midway(cluster):
    victim, _ = cluster.add_worker(), cluster.add_worker()
    process = start_long_run(cluster)
    victim.kill()
    assert not list(Path("outputs").glob("*/*.h5"))
    remote = json.loads(process.communicate()[0])["file"]
    assert contents(remote) == contents(chfdm.simulate("config.yaml", output="threads").path)


@pytest.mark.parametrize("lost", ["worker", "scheduler"])
def test_losing_the_cluster_ends_the_run_and_keeps_its_batches(cluster, lost):
    worker = cluster.add_worker()
    process = start_long_run(cluster, "--wait", 1)
    (worker if lost == "worker" else cluster.scheduler).kill()
    message = process.communicate(timeout=120)[1]
    assert process.returncode == 1 and "Finished batches are kept" in message, message
    assert "Traceback" not in message
    assert chfdm.simulate("config.yaml").computed < 16_000


def test_batches_in_flight_are_bounded(cluster, monkeypatch):
    cluster.add_worker()
    wait, in_flight = distributed.wait, []
    monkeypatch.setattr(
        distributed,
        "wait",
        lambda futures, *rest: in_flight.append(len(futures)) or wait(futures, *rest),
    )
    chfdm.simulate(small(n=64, m=256, samples=3000), scheduler=cluster.address)
    assert len(in_flight) > 4 and max(in_flight) == 2


@pytest.mark.parametrize("installed", ["chfdm 0.0.1", "no chfdm"])
def test_a_worker_of_another_version_is_refused(cluster, tmp_path, installed):
    package = shutil.copytree(ROOT / "chfdm_cli", tmp_path / "other" / "chfdm_cli")
    (package / "_version.py").write_text(
        "raise ImportError" if installed == "no chfdm" else "__version__ = '0.0.1'"
    )
    cluster.add_worker(PYTHONPATH=str(package.parent))
    assert f"a worker has {installed}" in refusal(
        "simulate", write_config(), "--scheduler", cluster.address, status=1
    )


def test_a_scheduler_without_workers(cluster):
    assert "dask worker" in refusal(
        "simulate", write_config(), "--scheduler", cluster.address, "--wait", 1, status=1
    )


def test_a_scheduler_that_does_not_answer():
    with socket.socket() as reserved:  # bound by us, and not listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert "no Dask scheduler answers" in refusal(
            "simulate", write_config(), "--scheduler", address, status=1
        )


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1:port"])
def test_a_malformed_address(address):
    assert "dask scheduler" in refusal("simulate", write_config(), "--scheduler", address)


def test_without_dask_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in refusal("simulate", write_config(), "--scheduler", "unused")
