"""The small runs that are kept in tests/data, one for each shape of result that a release writes.

To keep a release's files, run this script with that release's code, in an empty folder:

    PYTHONPATH=RELEASE python tests/results/released_runs.py

and move `outputs` to `tests/data/format-N/COMMIT`. Never change a run whose files are kept.
"""

import json
import sys
from pathlib import Path
from typing import NamedTuple

SAMPLES = 3
BASE = {
    "n": 4,
    "m": 4,
    "T": 0.25,
    "sigma": "1 + 0.5*sin(u)",
    "u0": "sin(x)",
    "samples": SAMPLES,
    "save": {"paths": 0},
    "strong_order": {"space": {"n": [2, 4], "reference": 8}, "time": {"m": [2, 4], "reference": 8}},
}
COLOURED = {"noise": "coloured", "spectrum": "(1 + lambda)^-2"}
PLANE = {"dimension": 2, "T": 0.02, "u0": "sin(x)*sin(y)"}
OWN_SCHEME = "def damped(u, kick, step):\n    return 0.9 * u + kick\n"


class Run(NamedTuple):
    command: str
    settings: dict
    corrected: bool = False  # listed in docs/results.md as a result that is not reused


RUNS = {
    "observables": Run(
        "simulate",
        {
            "boundary": "periodic",
            "noise": "conservative",
            "scheme": "crank-nicolson",
            "observables": {"e": "energy"},
        },
    ),
    "plane": Run(
        "simulate",
        PLANE
        | COLOURED
        | {"boundary": "neumann", "scheme": "exponential", "u0": "rand()", "save": {"paths": 1}},
    ),
    "one-plane-path": Run("simulate", PLANE | {"samples": 1}),
    "allen-cahn": Run(
        "strong-order --axis time",
        COLOURED
        | {
            "equation": "allen-cahn",
            "boundary": "neumann",
            "length": 2,
            "kappa": 0.5,
            "mobility": 2,
            "scheme": "semi-implicit",
            "stabilisation": 2,
        },
    ),
    "plane-order": Run("strong-order --axis space", PLANE | COLOURED | {"scheme": "semi-implicit"}),
    "weak": Run("weak-order", {}),
    "spectral": Run(
        "density", {"boundary": "periodic", "laplacian": "spectral", "scheme": "exponential"}
    ),
    "plane-density": Run("density", PLANE | {"scheme": "semi-implicit"}),
    "converge": Run(
        "density --converge --axis time", {"density": {"time": {"m": [2, 4], "reference": 8}}}
    ),
    "verify": Run("verify --only localisation --only holder-time", {}),
    "sweep": Run("simulate --vary n=2,4", {}),
    "shared-reference": Run(
        "weak-order --axis time --vary scheme=exponential",
        {"compare_with": {"scheme": "backward-euler"}},
    ),
    "expect": Run("expect --tolerance 0.2", {}, corrected=True),
    "tolerance": Run("density --tolerance 0.3", {}, corrected=True),
    "own-scheme": Run("simulate --scheme-from own.py:damped", {}, corrected=True),
    "spectral-divergence": Run(
        "simulate",
        {"noise": "conservative", "laplacian": "spectral", "scheme": "exponential"},
        corrected=True,
    ),
    "barriers": Run(
        "simulate",
        {"f": "log((1+u)/(1-u))/2 - 3*u", "u0": "sin(x)/2", "sigma": 0.05, "laplacian": "spectral"},
        corrected=True,
    ),
}


def prepared(name):
    """Write the run's input into the working folder, and return its command line."""
    Path(f"{name}.yaml").write_text(json.dumps(BASE | RUNS[name].settings))
    Path("own.py").write_text(OWN_SCHEME)
    return [*RUNS[name].command.split(), f"{name}.yaml", "--no-plot", "--quiet"]


if __name__ == "__main__":
    from chfdm_cli.commands.main import cli

    for name in sys.argv[1:] or RUNS:
        sys.argv = ["chfdm", *prepared(name)]  # a result records it, and must hold no local path
        cli.main(sys.argv[1:], standalone_mode=False)
