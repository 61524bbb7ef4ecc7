"""L1 error of the conditional density and of the best-tuned gaussian_kde, at equal solves"""

import tempfile

import numpy as np
from scipy.stats import gaussian_kde

import chfdm_cli as chfdm
from benchmarks.measure import report

_Y = np.linspace(-1.2, 2.7, 400)
_REPEATS = 16
_FACTORS = np.geomspace(0.08, 0.24, 7)  # the best lies near 0.14


def main() -> None:
    config = chfdm.load_config(None, {"density.x": 1.57, "save.x": [1.57], "save.paths": 0})
    ours, theirs = [], []
    with tempfile.TemporaryDirectory() as output:
        # Its own error is a quarter of that of the runs below, and counts against them.
        truth = chfdm.density(config, samples=32_768, seed=_REPEATS, output=output)
        exact = np.interp(_Y, truth["y"], truth["pdf"])
        for seed in range(_REPEATS):
            result = chfdm.density(config, seed=seed, output=output)
            error = np.trapezoid(np.abs(np.interp(_Y, result["y"], result["pdf"]) - exact), _Y)
            ours.append((error, result.summary["l1_error"], result.summary["solves"]))
            plain = chfdm.simulate(
                config, samples=result.summary["solves"], seed=seed, output=output
            )["u"].ravel()
            # The bandwidth is tuned for each run with the truth in hand, which no user could do.
            theirs.append(
                min(
                    np.trapezoid(np.abs(gaussian_kde(plain, factor)(_Y) - exact), _Y)
                    for factor in _FACTORS
                )
            )
    error, estimated, solves = np.mean(ours, axis=0)
    report(f"solves in each of {_REPEATS} runs", solves)
    report("conditional: mean L1 error", error)
    report("conditional: its own mean estimate of that", estimated)
    report("gaussian_kde: mean L1 error", np.mean(theirs))
    ratio = np.mean(theirs) / error
    report("gaussian_kde / conditional", ratio, at_least=8)
    spreads = [
        np.std(errors, ddof=1) / np.mean(errors) for errors in (np.array(ours)[:, 0], theirs)
    ]
    report("  its standard error", ratio * np.hypot(*spreads) / np.sqrt(_REPEATS))
