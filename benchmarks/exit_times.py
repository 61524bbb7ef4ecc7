"""exit times by direct sampling: paths that have left cost nothing, and memory does not grow"""

import tempfile
from functools import partial
from typing import Any

import chfdm_cli as chfdm
from benchmarks.measure import report, run_command, timings
from chfdm_cli.config.load import example_text

_ROD = {"equation": "allen-cahn", "boundary": "neumann", "length": 1, "scheme": "semi-implicit"}
_ROD |= {"n": 16, "tau": 0.02, "sigma": 0.4, "u0": -1, "samples": 1024}
# Each with its mean exit time, roughly.
_CASES: dict[str, tuple[dict[str, Any], float]] = {
    "a line": (_ROD, 100),
    "a line, with exits after 200 steps": (_ROD | {"sigma": 1, "samples": 8192}, 4),
    "a plane": (_ROD | {"dimension": 2, "sigma": 0.6, "samples": 64}, 15),
}


def _run(settings: dict[str, Any], final_time: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        config = settings | {"T": final_time}
        chfdm.exit_time(config, "mass > 0.5", output=folder, workers=1, plot=False, progress=False)


def main() -> None:
    for label, (settings, mean) in _CASES.items():
        jobs = {means: partial(_run, settings, means * mean) for means in (10, 100)}
        times = timings(jobs, rounds=3)
        report(f"{label}: T of 100 means over 10", times[100] / times[10], at_most=2)

    with tempfile.NamedTemporaryFile("w", suffix=".yaml", encoding="utf-8") as config:
        config.write(example_text("transitions"))
        config.flush()
        report("the example", run_command("exit-time", config.name).seconds, "s", at_most=60)
        no_exits = ["exit-time", config.name, "--set=sigma=0.1", "--samples=64", "--workers=1"]
        run_command(*no_exits, "--set=T=1")  # compiles
        short, long = (run_command(*no_exits, f"--set=T={T}").megabytes for T in (1000, 10000))
    report("memory without exits, for ten times T", long / short, at_most=1.1)
