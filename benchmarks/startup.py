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
_PAST_LIMITS = {
    "aliases": "a0: &a0 [1, 1]\n"
    + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(99)),
    "nesting": "n: " + "[" * 90_000,
    "values": "n: [" + "1," * 45_000 + "]",
    "size": "#" * 10**8,
}


def main() -> None:
    report("chfdm --help", [run_command("--help").seconds for _ in range(5)], "s", at_most=0.2)
    with tempfile.TemporaryDirectory() as folder:
        caches = [f"{folder}/{attempt}" for attempt in range(3)]
        seconds = [
            run_command("simulate", CHFDM_CACHE_DIR=c, MPLCONFIGDIR=c).seconds for c in caches
        ]
        report("the very first `chfdm simulate`, with its plot", seconds, "s", at_most=15)
        cache = caches[0]
        seconds = [run_command(*_TINY, CHFDM_CACHE_DIR=cache).seconds for _ in range(5)]
        report("a tiny run without plots, once compiled", seconds, "s", at_most=1.5)
        seconds = [
            run_command(*_TINY, "--set", f"sigma=2 + {name}(u)", CHFDM_CACHE_DIR=cache).seconds
            for name in ("cos", "tanh", "atan")
        ]
        report("the same with a new sigma", seconds, "s", at_most=3)
    with tempfile.TemporaryDirectory() as folder:
        usages = []
        for text in _PAST_LIMITS.values():
            Path(folder, "config.yaml").write_text(text)
            usages.append(run_command("simulate", status=2, folder=folder))
        report(
            "slowest refusal of a config past a limit",
            max(usage.seconds for usage in usages),
            "s",
            at_most=2,
        )
        report("largest such refusal", max(usage.megabytes for usage in usages), "MB", at_most=300)
    report(
        "slowest exit on Ctrl-C, compiling or solving",
        max(map(_exit_seconds, range(1, 10))),
        "s",
        at_most=2,
    )
    long_run = ("simulate", "--samples", 100_000, "--no-plot")
    predicted = json.loads(run_command(*long_run, "--dry-run", "--json").output)
    actual = run_command(*long_run)
    report("--dry-run: predicted / actual time", predicted["seconds"] / actual.seconds)
    report(
        "--dry-run: predicted / actual memory", predicted["memory_bytes"] / 1e6 / actual.megabytes
    )


def _exit_seconds(delay: float) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command, environment = (
            [*COMMAND, "simulate", "--set", "m=1e6"],
            os.environ | {"CHFDM_CACHE_DIR": folder},
        )
        process = subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
        time.sleep(delay)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        if process.wait() != 130:
            raise RuntimeError(f"Ctrl-C gave exit status {process.returncode}")
        return time.perf_counter() - start
