"""the example beside release 0.1.0, which is taken from the git history"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.measure import one_core, report, run_command, timings

Versions = dict[str, dict[str, str]]  # the environment variables of "now" and of "then"
_RELEASE = "4ab718d"
_ROOT = Path(__file__).parent.parent
# Solves one batch for each line that it reads, so that two versions can take turns while warm.
_SOLVER = """
import sys, chfdm_cli as chfdm
from chfdm_cli.studies.ensemble import Ensemble
study = Ensemble(chfdm.load_config(None, {"save.paths": 0}))
for line in sys.stdin:
    print(len(study.compute(range(512))), flush=True)
"""
# Each command's target, if it has one: its time now, over its time in the release.
_COMMANDS = {"simulate": None, "strong-order": None, "density --converge": 0.5, "verify": 0.5}


@contextmanager
def beside(commit: str) -> Iterator[Versions]:
    """The environments that run this checkout and that commit. Empty without the git history."""
    archive = subprocess.run(["git", "archive", commit], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        print(f"  Skipped: the comparison with {commit} needs the git history.")
        yield {}
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        # Both get bytecode, as an installed package has, whatever the caller's settings are.
        bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": f"{folder}/bytecode"}
        yield {
            "now": bytecode | {"PYTHONPATH": str(_ROOT)},
            "then": bytecode | {"PYTHONPATH": folder},
        }


def main() -> None:
    with beside(_RELEASE) as versions:
        if not versions:
            return
        _compare_solvers(versions)
        _compare("the very first simulate", _first_simulate, versions, target=1)
        for environment in versions.values():
            run_command("verify", "--samples", 3, **environment)  # compiles
        for command, target in _COMMANDS.items():
            _compare(command, partial(run_command, *command.split()), versions, target)
    long_run = ("simulate", "--samples", 40_000, "--workers")
    jobs = {workers: partial(run_command, *long_run, workers) for workers in (1, 2)}
    times = timings(jobs, rounds=5, warm=True)
    report("simulate of 40,000: two threads / one", times[1] / times[2], at_least=1.75)


def _compare(label: str, job: Callable, versions: Versions, target: float | None) -> None:
    """`job` takes a version's environment as keywords."""
    jobs = {name: partial(job, **environment) for name, environment in versions.items()}
    times = timings(jobs, rounds=3, warm=True)
    report(label, times["now"], "s")
    report("  relative to the release", times["now"] / times["then"], at_most=target)


def _compare_solvers(versions: Versions) -> None:
    def one_batch(process: subprocess.Popen) -> None:
        print(file=process.stdin, flush=True)
        process.stdout.readline()

    def start(environment: dict[str, str]) -> subprocess.Popen:
        command = [sys.executable, "-P", "-c", _SOLVER]  # -P: not the working folder's chfdm
        pipe = subprocess.PIPE
        return subprocess.Popen(
            command, env=os.environ | environment, stdin=pipe, stdout=pipe, text=True
        )

    with one_core():
        processes = {name: start(environment) for name, environment in versions.items()}
        jobs = {name: partial(one_batch, process) for name, process in processes.items()}
        times = timings(jobs, rounds=41)
    for process in processes.values():
        process.communicate()
    report("the solver, relative to the release", times["now"] / times["then"], at_most=1)


def _first_simulate(**environment: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        run_command("simulate", CHFDM_CACHE_DIR=cache, **environment)
