"""Against a real scheduler and real worker processes, all on 127.0.0.1."""

import gc
import json
import logging
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import distributed
import pytest

import chfdm_cli as chfdm
from chfdm_cli.runner.checkpoints import Checkpoints
from chfdm_cli.runner.connection import import_distributed
from chfdm_cli.runner.worker_monitor import WorkerMonitor
from chfdm_cli.studies.ensemble import Ensemble
from tests.runner.support import set_pacing
from tests.support import ROOT, contents, refusal, small, start, wait_until, write_config

LOCAL = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
IN_PROCESS = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "processes": False,
    "threads_per_worker": 1,
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}
KILLS = int(os.environ.get("CHFDM_CLUSTER_KILLS", 1))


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


@pytest.fixture
def tiny_batches(monkeypatch):
    set_pacing(monkeypatch, batch_bytes=1)


def after_first_batch(monkeypatch, action):
    save, pending = Checkpoints.save, [action]

    def save_and_act(*arguments):
        save(*arguments)
        while pending:
            pending.pop()()

    monkeypatch.setattr(Checkpoints, "save", save_and_act)


def test_the_last_worker_dies_holding_finished_batches(cluster, monkeypatch, tiny_batches, caplog):
    worker, wait = cluster.add_worker(), distributed.wait

    def kill_once_finished(futures, *rest):
        finished = wait(futures)
        worker.kill()
        worker.wait()
        monkeypatch.setattr(distributed, "wait", wait)
        return finished

    monkeypatch.setattr(distributed, "wait", kill_once_finished)
    with pytest.raises(chfdm.RunError, match="no workers for 1 s"):
        chfdm.simulate(small(), scheduler=cluster.address, wait=1)
    gc.collect()  # asyncio logs an abandoned task's error when it is collected
    assert not [record for record in caplog.records if record.name == "asyncio"]


def test_only_the_error_of_an_abandoned_download_is_kept_out_of_the_log(caplog):
    """The test above meets one only if the worker's death is noticed during a download."""
    import_distributed()
    for error in (distributed.client.AllExit(), ValueError()):
        logging.getLogger("asyncio").error("never retrieved", exc_info=error)
    assert [record.exc_info[0] for record in caplog.records] == [ValueError]


@pytest.mark.parametrize("index", range(KILLS))
def test_kills_at_random_moments_hang_nothing(cluster, monkeypatch, tiny_batches, index):
    chance, config = random.Random(index), small(samples=16 * 120)
    processes = [cluster.add_worker(), cluster.add_worker(), cluster.scheduler]
    victims = [processes[:2], processes[:1], processes[2:], processes][index % 4]
    timers = [threading.Timer(chance.uniform(0, 1), victim.kill) for victim in victims]
    after_first_batch(monkeypatch, lambda: [timer.start() for timer in timers])
    try:
        chfdm.simulate(config, scheduler=cluster.address, wait=1)
    except chfdm.RunError as error:
        assert victims != processes[:1] and "Finished batches are kept" in str(error)
    for timer in timers:
        timer.join()
    resumed = chfdm.simulate(config)
    assert resumed.computed < config.samples
    assert contents(resumed.path) == contents(chfdm.simulate(config, output="threads").path)


def test_frozen_processes_hang_nothing(cluster, monkeypatch, tiny_batches):
    workers = cluster.add_worker(), cluster.add_worker()
    chfdm.simulate(small(samples=160), scheduler=cluster.address, output="warm")

    def run(frozen, seed, wait):
        def freeze():
            frozen.send_signal(signal.SIGSTOP)
            patch.setattr(WorkerMonitor, "silent_seconds", 2)

        with monkeypatch.context() as patch:
            patch.setattr(WorkerMonitor, "versions_seconds", 0.5)
            after_first_batch(patch, freeze)
            return chfdm.simulate(
                small(samples=320, seed=seed), scheduler=cluster.address, wait=wait
            )

    assert contents(run(workers[0], 1, wait=300).path) == contents(
        chfdm.simulate(small(samples=320, seed=1), output="threads").path
    )
    workers[0].kill()
    with pytest.raises(chfdm.RunError, match="silent or paused"):
        run(workers[1], 2, wait=0)
    workers[1].send_signal(signal.SIGCONT)
    with pytest.raises(chfdm.RunError, match="has not answered"):
        run(cluster.scheduler, 3, wait=2)


def test_an_adaptive_cluster_starts_and_grows(monkeypatch, tiny_batches):
    # Two batches a thread, of a tenth of a second, would never ask for a second worker.
    compute = Ensemble.compute
    monkeypatch.setattr(Ensemble, "compute", lambda *task: time.sleep(0.1) or compute(*task))
    with distributed.LocalCluster(n_workers=0, **IN_PROCESS) as cluster:
        adaptive = cluster.adapt(minimum=0, maximum=3, interval="50ms", target_duration="1s")
        result = chfdm.simulate(small(samples=800), scheduler=cluster.scheduler_address, wait=300)
    assert result.computed == 800 and max(step.get("n", 0) for _, step in adaptive.log) > 1


@pytest.mark.skipif(not shutil.which("openssl"), reason="it makes the certificate")
def test_a_cluster_or_a_client_brings_its_certificates():
    key, certificate = (str(Path(name).absolute()) for name in ("key.pem", "certificate.pem"))
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
        + ["-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    files = {
        f"tls_{role}_{part}": path
        for role in ("client", "scheduler", "worker")
        for part, path in (("key", key), ("cert", certificate))
    }
    security = distributed.Security(require_encryption=True, tls_ca_file=certificate, **files)
    options = IN_PROCESS | {"protocol": "tls://", "security": security}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            for seed, scheduler in enumerate((cluster, client)):
                assert chfdm.simulate(small(seed=seed), scheduler=scheduler).computed == 40
            assert client.submit(abs, -1).result() == 1  # it is still the caller's to use
        with pytest.raises(chfdm.InputError, match="needs TLS certificates"):
            chfdm.simulate(small(seed=2), scheduler=cluster.scheduler_address)
    for scheduler, fault in ((cluster, "closed"), (client, "closed"), (8786, "Give an address")):
        with pytest.raises(chfdm.InputError, match=fault):
            chfdm.simulate(small(seed=2), scheduler=scheduler)


def test_another_python_is_refused_before_any_batch(monkeypatch):
    monkeypatch.setattr(distributed.Client, "submit", None)
    with distributed.LocalCluster(n_workers=1, **IN_PROCESS) as cluster:
        (worker,) = cluster.workers.values()
        worker.handlers["versions"] = lambda packages: {"packages": {"python": "3.99.0.final.0"}}
        with pytest.raises(chfdm.RunError, match="a worker .* has Python 3.99 and this machine"):
            chfdm.simulate(small(), scheduler=cluster)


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
