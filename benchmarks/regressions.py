"""every engine and command beside the latest release, which is taken from the git history"""

import json
import os
import subprocess
import sys
from functools import partial

from benchmarks.measure import one_core, report, run_command, timings
from benchmarks.released import Versions, beside

_RELEASE = "4e0ddb9"
_SLOWEST = 1.05  # of a time now, over its time in the release
# Solves the settings on each line that it reads, so that two versions can take turns while warm.
_SOLVER = """
import functools, json, sys, warnings
import chfdm_cli as chfdm
from chfdm_cli.studies.ensemble import Ensemble
warnings.simplefilter("ignore")
study = functools.cache(lambda line: Ensemble(chfdm.load_config(None, json.loads(line))))
for line in sys.stdin:
    print(len(study(line).compute(range(study(line).samples))), flush=True)
"""
_RING = {"boundary": "periodic", "u0": "0.3*cos(2*x)", "sigma": "0.2 + 0.1*sin(u)"}
_PLANE = _RING | {"dimension": 2, "n": 128, "m": 256, "T": 0.01, "samples": 1}
_SEMI_IMPLICIT = {"scheme": "semi-implicit"}
_CASES = {
    "the paper's step": {"samples": 1024},
    "the mass at every step": {"observables.mass": "mass", "save.observe_every": 1},
    "line, semi-implicit": _SEMI_IMPLICIT,
    "line, exponential": {"scheme": "exponential"},
    "line, f = sinh u": {"f": "sinh(u) - 2*u"},
    "ring, conservative, crank-nicolson": _RING
    | {"noise": "conservative", "scheme": "crank-nicolson"},
    "line, coloured": {"noise": "coloured", "spectrum": "(1 + lambda)^-2"},
    "line, spectral backward Euler": {"laplacian": "spectral", "samples": 64},
    "plane, semi-implicit": _PLANE | _SEMI_IMPLICIT,
    "plane, conservative": _PLANE | _SEMI_IMPLICIT | {"noise": "conservative"},
    "plane, exponential, no noise": _PLANE | {"scheme": "exponential", "sigma": 0},
    "plane, backward Euler": _PLANE | {"m": 64},
    "plane, n = 16": _PLANE | _SEMI_IMPLICIT | {"n": 16, "samples": 32},
    "plane, n = 134": _PLANE | _SEMI_IMPLICIT | {"n": 134, "m": 32},
}
_COMMANDS = (
    "--help",
    "simulate --samples 1 --no-plot",
    "simulate --no-plot",
    "strong-order --samples 200 --no-plot",
    "weak-order --samples 500 --no-plot",
    "density --x 1.57 --no-plot",
    "density --converge --samples 100 --no-plot",
)


def main() -> None:
    with beside(_RELEASE) as versions:
        if not versions:
            return
        _compare_solvers(versions)
        for command in _COMMANDS:
            jobs = {
                name: partial(run_command, *command.split(), **environment)
                for name, environment in versions.items()
            }
            times = timings(jobs, rounds=5)
            report(command, times["now"] / times["then"], at_most=_SLOWEST)


def _compare_solvers(versions: Versions) -> None:
    def solve(process: subprocess.Popen, settings: dict) -> None:
        print(
            json.dumps({"save.paths": 0, "samples": 512} | settings), file=process.stdin, flush=True
        )
        if not process.stdout.readline():
            raise RuntimeError(f"the solver stopped on {settings}")

    command = [sys.executable, "-P", "-c", _SOLVER]  # -P: not the working folder's chfdm
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with one_core():
        processes = {
            name: subprocess.Popen(command, env=os.environ | environment, **pipes)
            for name, environment in versions.items()
        }
        for label, settings in _CASES.items():
            jobs = {name: partial(solve, process, settings) for name, process in processes.items()}
            times = timings(jobs, rounds=15)
            report(label, times["now"] / times["then"], at_most=_SLOWEST)
    for process in processes.values():
        process.communicate()
