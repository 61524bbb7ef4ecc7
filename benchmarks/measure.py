"""Timing and reporting."""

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
from chfdm_cli.runner.threads import compute_on_threads
from chfdm_cli.studies.ensemble import Ensemble

Key = TypeVar("Key")
COMMAND = [sys.executable, "-m", "chfdm_cli"]


def timings(
    jobs: Mapping[Key, Callable[[], object]], rounds: int = 7, warm: bool = False
) -> dict[Key, np.ndarray]:
    """Each job's time in each round. They take turns, so that a busy machine slows all alike.

    Unless they are `warm`, one round more comes first and is not counted.
    """
    times: dict[Key, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + (not warm)):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - start)
    return {name: np.array(seconds[-rounds:]) for name, seconds in times.items()}


def solver_job(samples: int, workers: int = 1, **settings: Any) -> Callable[[], object]:
    """The example as `simulate` computes it, noise included, without writing a file."""
    study = Ensemble(chfdm.load_config(None, {"samples": samples, "save.paths": 0, **settings}))
    size = max(16, samples // (8 * workers))
    batches = [range(start, min(start + size, samples)) for start in range(0, samples, size)]
    if workers == 1:
        return lambda: study.compute(range(samples))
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
    megabytes: float
    output: str


def run_command(
    *arguments: object, status: int = 0, folder: str | None = None, **environment: str
) -> Usage:
    """Run chfdm in `folder`, or in an empty one."""
    # A child's peak memory starts at its parent's size, so a small process stands in between.
    watcher = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "status = subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL).returncode;"
        "peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss;"
        "print(status, time.perf_counter() - start, peak, file=sys.stderr)"
    )
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-c", watcher, *COMMAND, *map(str, arguments)]
        done = subprocess.run(
            command,
            cwd=folder or empty,
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )
    found, seconds, peak = map(float, done.stderr.split())
    if found != status:
        raise RuntimeError(f"chfdm {arguments} gave exit status {found:g}")
    return Usage(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), done.stdout)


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
