"""Usage: python -m benchmarks [NAME ...]"""

import importlib
import os
import platform
import sys

NAMES = (
    "kernel",
    "family",
    "released",
    "regressions",
    "planes",
    "sizes",
    "boxes",
    "tolerance",
    "windows",
    "splitting",
    "coefficients",
    "studies",
    "exit_times",
    "startup",
    "memory",
    "equilibrium",
    "kde",
    "explicit",
)

# The NumPy rivals are measured on one thread. This must precede NumPy's import.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"Unknown benchmark {unknown.pop()!r}. Choose from {', '.join(NAMES)}.")
print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in sys.argv[1:] or NAMES:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n== {name}: {module.__doc__}", flush=True)
    module.main()
