"""a chance of 3e-11 by splitting, against `simulate` on 42,000 paths of the same config"""

import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable

import chfdm_cli as chfdm
from benchmarks.measure import report
from chfdm_cli.errors import ChfdmWarning
from chfdm_cli.results.result import Result
from chfdm_cli.studies.exit_time.splitting import SplittingExits

_PATHS = 42_000
_CONFIG = {
    "equation": "allen-cahn",
    "f": "u^3 - u",
    "boundary": "neumann",
    "length": 1,
    "n": 16,
    "sigma": 0.14,
    "u0": -1,
    "T": 20,
    "tau": 0.02,
    "scheme": "semi-implicit",
    "samples": _PATHS,
    "exit_time": {"when": "mass > 0.5", "method": "splitting"},
}


def main(seeds: int = 5) -> None:
    """With the default replicas and particles, on one thread, in processor time."""
    _run(chfdm.simulate, samples=16)  # compiles
    ratios, widths = [], []
    for seed in range(seeds):
        plain, _ = _run(chfdm.simulate, seed=seed)
        seconds, summary = _run(chfdm.exit_time, seed=seed)
        low, high = summary["probability_ci"]
        ratios.append(seconds / plain)
        widths.append(100 * (high - low) / 2 / summary["probability"])
    report("half the width of the 95% interval", widths, "%", at_most=20)
    report(f"time, relative to {_PATHS:,} paths of simulate", ratios, at_most=3)
    short, long = (_peak_bytes(T) for T in (50, 250))
    report("memory at T = 250, relative to T = 50", long / short, at_most=1.1)


def _run(experiment: Callable[..., Result], **options: int) -> tuple[float, dict]:
    with tempfile.TemporaryDirectory() as output, warnings.catch_warnings():
        warnings.simplefilter("ignore", ChfdmWarning)
        start = time.process_time()
        summary = experiment(_CONFIG, output=output, workers=1, **options).summary
        return time.process_time() - start, summary


def _peak_bytes(T: float) -> int:
    study = SplittingExits(chfdm.load_config(_CONFIG | {"T": T, "sigma": 0.2}))
    tracemalloc.start()
    study.compute(range(1))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak
