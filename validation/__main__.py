"""Usage: python -m validation [NAME ...]"""

import importlib
import sys
import tempfile

# Each is a module here whose `rows(output)` yields (what, found, expected, allowed difference).
NAMES = (
    "heat",
    "gibbs",
    "church",
    "raissi",
    "profile",
    "pfhub",
    "manufactured",
    "seeds",
    "coarsening",
    "kramers",
    "manual",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"Unknown problem {unknown.pop()!r}. Choose from {', '.join(NAMES)}.")
misses = 0
for name in sys.argv[1:] or NAMES:
    module = importlib.import_module(f"validation.{name}")
    print(f"\n{module.__doc__}", flush=True)
    with tempfile.TemporaryDirectory() as output:
        for what, found, expected, allowed in module.rows(output):
            misses += (missed := not abs(found - expected) <= allowed)
            verdict = "MISSED" if missed else "ok"
            print(f"  {what:<44}{found:>12.7g}  expected {expected:.7g} ± {allowed:.2g}: {verdict}")
sys.exit(f"\nMisses: {misses}." if misses else 0)
