"""how soon the command starts, stops and refuses"""

import json
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.measure import COMMAND, report, run_command

_TINY = ("simulate", "--samples", 16, "--no-plot")
_INTERRUPTED_STATUS = 130


def main() -> None:
    _starting()
    _refusing()
    exits = [_seconds_to_exit(delay) for delay in range(1, 10)]
    report("slowest exit on Ctrl-C, compiling or solving", max(exits), "s", at_most=2)
    _forecasting()


def _starting() -> None:
    report("chfdm --help", [run_command("--help").seconds for _ in range(5)], "s", at_most=0.2)
    with tempfile.TemporaryDirectory() as folder:
        caches = [f"{folder}/{attempt}" for attempt in range(3)]
        seconds = [
            run_command("simulate", CHFDM_CACHE_DIR=empty, MPLCONFIGDIR=empty).seconds
            for empty in caches
        ]
        report("the very first `chfdm simulate`, with its plot", seconds, "s", at_most=15)
        filled = caches[0]
        seconds = [run_command(*_TINY, CHFDM_CACHE_DIR=filled).seconds for _ in range(5)]
        report("a tiny run without plots, once compiled", seconds, "s", at_most=1.5)
        seconds = [
            run_command(*_TINY, "--set", f"sigma=2 + {name}(u)", CHFDM_CACHE_DIR=filled).seconds
            for name in ("cos", "tanh", "atan")
        ]
        report("the same with a new sigma", seconds, "s", at_most=3)


def _refusing() -> None:
    doubling = "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(99))
    past_limits = {
        "aliases": "a0: &a0 [1, 1]\n" + doubling,
        "nesting": "n: " + "[" * 90_000,
        "values": "n: [" + "1," * 45_000 + "]",
        "size": "#" * 10**8,
    }
    usages = []
    with tempfile.TemporaryDirectory() as folder:
        for text in past_limits.values():
            Path(folder, "config.yaml").write_text(text)
            usages.append(run_command("simulate", status=2, folder=folder))
    slowest = max(usage.seconds for usage in usages)
    report("slowest refusal of a config past a limit", slowest, "s", at_most=2)
    report("largest such refusal", max(usage.megabytes for usage in usages), "MB", at_most=300)


def _forecasting() -> None:
    long_run = ("simulate", "--samples", 100_000, "--no-plot")
    predicted = json.loads(run_command(*long_run, "--dry-run", "--json").output)
    actual = run_command(*long_run)
    report("--dry-run: predicted / actual time", predicted["seconds"] / actual.seconds)
    megabytes = predicted["memory_bytes"] / 1e6
    report("--dry-run: predicted / actual memory", megabytes / actual.megabytes)


def _seconds_to_exit(delay: float) -> float:
    """After Ctrl-C, `delay` seconds into a long run that must first compile."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*COMMAND, "simulate", "--set", "m=1e6"]
        environment = os.environ | {"CHFDM_CACHE_DIR": folder}
        process = subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
        time.sleep(delay)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        if process.wait() != _INTERRUPTED_STATUS:
            raise RuntimeError(f"Ctrl-C gave exit status {process.returncode}")
        return time.perf_counter() - start
