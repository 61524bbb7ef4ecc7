"""2-D: a node-step at every n, on small grids, and with backward Euler"""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.measure import one_core, report, solver_job, timings
from benchmarks.planes import SPINODAL, TAU

_FAST_SIZES = (16, 32, 48, 64, 96, 128, 192, 256, 384, 512, 1024)
_SCANNED = (*range(17, 301), 383, 509, 1021)
_NAMED = (134, 201, 257)  # twice a prime, three times a prime, and a prime
_FEWEST_STEPS = 128  # so that setting up and recording count for little
_IMPLICIT_CASES = {
    "the paper's problem on a square": {"dimension": 2, "n": 128, "u0": "sin(x)*sin(y)"},
    "a mixture that starts to separate": SPINODAL
    | {"n": 128, "length": 128, "u0": "0.1*randn()", "m": 256, "T": 256 * TAU},
    "two phases": SPINODAL
    | {
        "n": 128,
        "length": 128,
        "u0": "tanh(3*sin(pi*x/16)*sin(pi*y/16))",
        "m": 256,
        "T": 256 * TAU,
    },
}


def main() -> None:
    with one_core():
        for boundary in ("periodic", "dirichlet", "neumann"):
            print(f" {boundary}, semi-implicit, over the nearest fast size")
            for n in _NAMED:
                report(f"n = {n}", _over_fast_size(n, boundary, rounds=5), at_most=3)
            if boundary != "neumann":  # whose transforms have the lengths of the periodic ones
                _scan(boundary)
            small, large = (_job(n, 2**22, boundary=boundary) for n in (16, 128))
            report("n = 16, over n = 128", _ratio(small, large, rounds=7), at_most=2)
        print(" backward Euler over semi-implicit, n = 128")
        for name, settings in _IMPLICIT_CASES.items():
            schemes = ("backward-euler", "semi-implicit")
            times = timings({one: solver_job(1, **settings | {"scheme": one}) for one in schemes})
            report(name, times["backward-euler"] / times["semi-implicit"], at_most=5)


def _scan(boundary: str) -> None:
    """A quick look at each size finds the dearest few, which are then timed with care."""
    rough = {n: float(_over_fast_size(n, boundary, rounds=1)[0]) for n in _SCANNED}
    report(f"all of n = 17 to 300, and {len(_SCANNED) - 284} larger primes", list(rough.values()))
    for n in sorted(rough, key=rough.__getitem__)[-4:]:
        report(f"  of the dearest, n = {n}", _over_fast_size(n, boundary, rounds=3), at_most=3)


def _over_fast_size(n: int, boundary: str, rounds: int) -> np.ndarray:
    fast = min(_FAST_SIZES, key=lambda size: abs(np.log(size / n)))
    if rounds == 1:
        jobs = (_job(size, 2**19, fewest_steps=8, boundary=boundary) for size in (n, fast))
    else:
        jobs = (_job(size, 2**22, boundary=boundary) for size in (n, fast))
    return _ratio(*jobs, rounds=rounds)


Job = tuple[Callable[[], object], int]  # and its node-steps


def _job(n: int, work: int, fewest_steps: int = _FEWEST_STEPS, **changes: Any) -> Job:
    """About so many node-steps, with h = 1. Small grids take many samples, as in a ladder."""
    m = max(fewest_steps, min(256, work // n**2))
    samples = max(1, work // (n**2 * m))
    settings = SPINODAL | {"n": n, "length": n, "m": m, "T": m * TAU, "u0": 0} | changes
    return solver_job(samples, **settings), samples * m * n**2


def _ratio(job: Job, baseline: Job, rounds: int) -> np.ndarray:
    times = timings({"job": job[0], "baseline": baseline[0]}, rounds)
    return times["job"] / job[1] / (times["baseline"] / baseline[1])
