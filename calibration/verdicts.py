"""Verify's verdicts: each claim fails under a fault, and none fails for the right solver."""

from collections import Counter
from typing import Any

from calibration.faults import FAULTS, verdicts
from chfdm_cli.studies.verify.claims import CLAIMS

_LIPSCHITZ = "2*u - 3*tanh(u)"
_FAULTY_CONFIGS: dict[str, dict[str, Any]] = {
    "example": {},
    "sigma = 2 + sin u": {"sigma": "2 + sin(u)"},
    "cut-off": {"cutoff": 1.25},
    "Lipschitz f": {"f": _LIPSCHITZ, "u0": "sin(x) + sin(2*x)/2"},
}
_LADDERS = {"m": 64, "strong_order.samples": 512}
# All are inside the paper's assumptions.
CONFIGS: dict[str, dict[str, Any]] = {
    "example": {},
    "additive, from rest": {"sigma": 1, "u0": 0},
    "linear": {"f": "-u", "sigma": 1},
    "no drift": {"f": 0, "sigma": "2 + cos(u)"},
    "Lipschitz f": {"f": _LIPSCHITZ},
    "cut-off": {"cutoff": 1.25},
    "sigma = 2 + sin u": {"sigma": "2 + sin(u)"},
    "off the nodes": {"strong_order.x": 0.4, "density.x": 0.4},
    "stiff f": {"f": "500*u"},
    "stiff nonlinear f": {"f": "40*u + 20*sin(u)"},
    "unstable f": {"f": "2*u - 12*tanh(u)", "u0": 0, "T": 0.5},
    "sigma = 300": {"sigma": 300},
    "large varying sigma": {"sigma": "20 + 10*sin(u)"},
    "sigma = 1e-4": {"sigma": 1e-4},
    "tiny u": {"sigma": "1e-6*(2 + sin(1e6*u))", "u0": "1e-6*sin(x)", "f": "1e-6*sin(1e6*u)"},
    "huge u": {"sigma": "1e8*(2 + sin(1e-8*u))", "u0": "1e8*sin(x)", "f": "u"},
    "fast sigma": {"sigma": "1 + 0.9*sin(10*u)"},
    "sigma nearly zero": {"sigma": "0.01 + tanh(u)^2"},
    "large u0": {"u0": "8*sin(x)"},
    "wavy u0": {"u0": "sin(6*x)", "T": 0.01},
    "short time": {"T": 1e-3},
    "long time": {"T": 16},
}
_MARKS = {"pass": ".", "inconclusive": "?", "fail": "F", "not applicable": "-"}


def fault_matrix() -> bool:
    """Whether every claim fails under each of its faults, on three configs or more."""
    print(f"{'fault':22}{'claim':25}" + "".join(f"{name:19}" for name in _FAULTY_CONFIGS))
    caught, well = set(), True
    for fault in FAULTS.values():
        runs = [verdicts(settings, fault.only, fault) for settings in _FAULTY_CONFIGS.values()]
        for claims in zip(*runs, strict=True):
            found = [claim["verdict"] for claim in claims]
            print(f"{fault.name:22}{claims[0]['name']:25}" + "".join(f"{v:19}" for v in found))
            well &= found.count("fail") >= 3 and "pass" not in found
            caught.add(claims[0]["name"])
    return well and len(caught) == len(CLAIMS)


def sweep() -> bool:
    """Whether the right solver fails no claim on any config, and passes most."""
    names = tuple(claim.name for claim in CLAIMS if not claim.name.startswith("green"))
    print("Claims, in order:", ", ".join(names))
    print("  ".join(f"{mark} {verdict}" for verdict, mark in _MARKS.items()))
    counts: Counter[str] = Counter()
    for name, settings in CONFIGS.items():
        found = [claim["verdict"] for claim in verdicts(_LADDERS | settings, names)]
        print(f"{name:22}", *(_MARKS[verdict] for verdict in found), flush=True)
        counts.update(found)
    print(", ".join(f"{counts[verdict]} {verdict}" for verdict in _MARKS))
    return counts["fail"] == counts["not applicable"] == 0 and counts["pass"] > counts.total() / 2


def main() -> bool:
    return all([fault_matrix(), sweep()])
