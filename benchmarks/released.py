"""the example beside release 0.1.0, which is taken from the git history"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.measure import one_core, report, run_command, timings

_RELEASE, _ROOT = "4ab718d", Path(__file__).parent.parent
_SOLVER = """
import sys, chfdm_cli as chfdm
from chfdm_cli.studies.ensemble import Ensemble
study = Ensemble(chfdm.load_config(None, {"save.paths": 0}))
for line in sys.stdin:
    print(len(study.compute(range(512))), flush=True)
"""
_COMMANDS = {"simulate": None, "strong-order": None, "density --converge": 0.5, "verify": 0.5}


@contextmanager
def beside(commit: str) -> Iterator[dict[str, dict[str, str]]]:
    """The environments that run this checkout and that commit. Empty without the git history."""
    archive = subprocess.run(["git", "archive", commit], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        print(f"  Skipped: the comparison with {commit} needs the git history.")
        yield {}
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield {"now": {"PYTHONPATH": str(_ROOT)}, "then": {"PYTHONPATH": folder}}


def main() -> None:
    with beside(_RELEASE) as versions:
        if not versions:
            return
        _solver(versions)
        _compare("the very first simulate", {k: partial(_first, v) for k, v in versions.items()}, 1)
        for environment in versions.values():
            run_command("verify", "--samples", 3, **environment)  # compiles
        for command, target in _COMMANDS.items():
            jobs = {k: partial(run_command, *command.split(), **v) for k, v in versions.items()}
            _compare(command, jobs, target)
    long_run = ("simulate", "--samples", 40_000, "--workers")
    times = timings(
        {workers: partial(run_command, *long_run, workers) for workers in (1, 2)}, 5, warm=True
    )
    report("simulate of 40,000: two threads / one", times[1] / times[2], at_least=1.75)


def _compare(label: str, jobs: dict, target: float | None) -> None:
    times = timings(jobs, 3, warm=True)
    report(label, times["now"], "s")
    report("  relative to the release", times["now"] / times["then"], at_most=target)


def _solver(versions: dict[str, dict[str, str]]) -> None:
    def one_batch(process: subprocess.Popen) -> None:
        print(file=process.stdin, flush=True)
        process.stdout.readline()

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with one_core():
        processes = {
            key: subprocess.Popen(
                [sys.executable, "-P", "-c", _SOLVER], env=os.environ | path, **pipes
            )
            for key, path in versions.items()
        }
        times = timings({key: partial(one_batch, one) for key, one in processes.items()}, 41)
    for process in processes.values():
        process.communicate()
    report("the solver, relative to the release", times["now"] / times["then"], at_most=1)


def _first(environment: dict[str, str]) -> None:
    with tempfile.TemporaryDirectory() as cache:
        run_command("simulate", CHFDM_CACHE_DIR=cache, **environment)
