"""Usage: python -m calibration [PART ...]"""

import importlib
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

# Each is a module here, with a list of CASES or else one of the functions that `started` takes.
PARTS = (
    "means",
    "strong_order",
    "weak_order",
    "reference_bias",
    "densities",
    "convergence",
    "evidence",
    "splitting",
    "verdicts",
    "tolerance",
    "equilibrium",
    "exit_times",
)


def main(parts: list[str]) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"  # before NumPy loads
    from calibration.judge import HEADING, started
    from chfdm_cli.runner.machine import usable_cores

    if unknown := set(parts) - set(PARTS):
        sys.exit(f"Unknown part {unknown.pop()!r}. Choose from {', '.join(PARTS)}.")
    modules = [importlib.import_module(f"calibration.{part}") for part in parts or PARTS]
    shortfalls = 0
    pool = ProcessPoolExecutor(usable_cores(), get_context("spawn"))
    try:
        pending = [started(module, pool) for module in modules]
        for module, reports in zip(modules, pending, strict=True):
            print(f"\n{module.__doc__}\n", flush=True)
            if hasattr(module, "CASES"):
                print(HEADING)
            for text, found in (wait() for wait in reports):
                print(text, flush=True)
                shortfalls += found
    finally:
        pool.shutdown(cancel_futures=True)  # so that an error shows before the other parts have run
    if shortfalls:
        sys.exit(f"\nShortfalls: {shortfalls}.")
    print("\nNo shortfall.")


if __name__ == "__main__":
    main(sys.argv[1:])
