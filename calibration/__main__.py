"""Usage: python -m calibration [PART ...]"""

import importlib
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

# Each is a module here with a list of CASES.
PARTS = (
    "means",
    "strong_order",
    "densities",
    "convergence",
)


def main(parts: list[str]) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"  # before NumPy loads
    from calibration.judge import HEADING, judged
    from calibration.measure import measured
    from chfdm_cli.runner.plan import usable_cores

    if unknown := set(parts) - set(PARTS):
        sys.exit(f"Unknown part {unknown.pop()!r}. Choose from {', '.join(PARTS)}.")
    modules = [importlib.import_module(f"calibration.{part}") for part in parts or PARTS]
    shortfalls = 0
    with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        pending = [[pool.submit(measured, case) for case in module.CASES] for module in modules]
        for module, futures in zip(modules, pending, strict=True):
            print(f"\n{module.__doc__}\n\n{HEADING}")
            for case, future in zip(module.CASES, futures, strict=True):
                for row in judged(case, future.result()):
                    print(row, flush=True)
                    shortfalls += bool(row.shortfalls)
    if shortfalls:
        sys.exit(f"\nShortfalls: {shortfalls}.")
    print("\nNo shortfall.")


if __name__ == "__main__":
    main(sys.argv[1:])
