"""What the benchmarks share: timing rival jobs, running a command, and printing a figure."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

import chfdm_cli as chfdm
from chfdm_cli.runner.pacing import Pacing
from chfdm_cli.runner.threads import compute_on_threads
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.studies.ensemble import Ensemble

Key = TypeVar("Key")
COMMAND = [sys.executable, "-m", "chfdm_cli"]
# Runs a command, and prints its exit status, time and peak memory. A child's peak starts at its
# parent's size, so this small process stands between the benchmark and the command.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL).returncode
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(status, time.perf_counter() - start, peak, file=sys.stderr)
"""
_PEAK_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024  # of ru_maxrss


def timings(
    jobs: Mapping[Key, Callable[[], object]], rounds: int = 7, warm: bool = False
) -> dict[Key, np.ndarray]:
    """Each job's time in each round. They take turns, so that a busy machine slows all alike.

    Unless they are `warm`, one round more comes first and is not counted.
    """
    times: dict[Key, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds if warm else rounds + 1):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - start)
    return {name: np.array(seconds[-rounds:]) for name, seconds in times.items()}


def solver_job(samples: int, workers: int = 1, **settings: Any) -> Callable[[], object]:
    """The example as `simulate` computes it, noise included, without writing a file."""
    study = Ensemble(chfdm.load_config(None, {"samples": samples, "save.paths": 0, **settings}))
    if workers == 1:
        return lambda: study.compute(range(samples))
    size = max(LANES, samples // (Pacing().batches_per_worker * workers))
    batches = [range(start, min(start + size, samples)) for start in range(0, samples, size)]
    return lambda: list(compute_on_threads(study, iter(batches), workers))


@contextmanager
def one_core() -> Iterator[None]:
    """Threads that start inside, such as JAX's, stay on one core. Only Linux can do this."""
    if not hasattr(os, "sched_getaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@dataclass(frozen=True)
class Usage:
    seconds: float
    megabytes: float  # of memory, at its peak
    output: str


def run_command(
    *arguments: object, status: int = 0, folder: str | None = None, **environment: str
) -> Usage:
    """Run chfdm in `folder`, or in an empty one. It must exit with this `status`."""
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-c", _LAUNCHER, *COMMAND, *map(str, arguments)]
        done = subprocess.run(
            command,
            cwd=folder or empty,
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )
    actual_status, seconds, peak = map(float, done.stderr.split())
    if actual_status != status:
        raise RuntimeError(f"chfdm {arguments} gave exit status {actual_status:g}")
    return Usage(seconds, peak * _PEAK_UNIT_BYTES / 1e6, done.stdout)


def report(
    label: str,
    values: ArrayLike,
    unit: str = "",
    at_most: float | None = None,
    at_least: float | None = None,
) -> None:
    """The median of several runs is held against the target, and their range is shown."""
    value, target = float(np.median(values)), ""
    span = f"({np.min(values):.3g} to {np.max(values):.3g})" if np.size(values) > 1 else ""
    if at_most is not None:
        target = f"target <= {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        target = f"target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    print(f"  {label:<58}{value:>10.3g} {unit:<4}{span:<22}{target}".rstrip(), flush=True)
