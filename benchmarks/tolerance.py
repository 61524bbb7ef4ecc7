"""the equation's own density to a tolerance, on two threads"""

import json
import math
import tempfile
import time
from collections.abc import Sequence
from itertools import product

import numpy as np

import chfdm_cli as chfdm
from benchmarks.measure import report, run_command
from benchmarks.released import beside
from calibration.laws import Law
from calibration.measure import solved
from chfdm_cli.studies.density.conditional import ConditionalDensity

_RELEASE = "4e0ddb9"
_TARGETS = {1e-3: 10, 3e-4: 60}  # seconds
_EULER_SAMPLES = 16_384
_EULER_ORDER = 0.75  # of the bias of backward Euler's density, in τ
_BOUND_OVER_MEAN = 1.9  # turns a mean L¹ error into a 95% bound


def main(tolerances: Sequence[float] = (3e-3, 1e-3, 3e-4)) -> None:
    """Add 1e-4 to `tolerances` for a run of many minutes."""
    options = ("--x", 1.57, "--workers", 2, "--json")
    run_command("density", "--tolerance", 0.1, *options)
    against_release(options, tolerances[0], target=None)
    against_release(options, tolerances[-1], target=0.5)
    seconds = []
    for tolerance in tolerances:
        usages = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                usages.append(
                    run_command("density", "--tolerance", tolerance, *options, folder=folder)
                )
                limit = chfdm.open_result(f"{folder}/{json.loads(usages[-1].output)['file']}")
        times = [usage.seconds for usage in usages]
        seconds.append(np.median(times))
        report(f"tolerance {tolerance:g}", times, "s", at_most=_TARGETS.get(tolerance))
        report("  memory", [usage.megabytes for usage in usages], "MB", at_most=1000)
    growth = math.log(seconds[-1] / seconds[-2]) / math.log(tolerances[-2] / tolerances[-1])
    report("time grows like 1/tolerance to the power", growth)
    on_one_thread = _euler_seconds(Law(limit["y"], limit["pdf"]), tolerances[-1], _EULER_SAMPLES)
    rival = on_one_thread / 2
    report("one backward Euler level, projected, over this", rival / seconds[-1], at_least=20)


def against_release(
    options: Sequence[object], tolerance: float, target: float | None, seeds: int = 3
) -> None:
    """The work depends on the seed, so each round has its own. The first is the example's."""
    with beside(_RELEASE) as versions:
        times: dict[str, list[float]] = {name: [] for name in versions}
        for environment in versions.values():
            run_command("density", "--tolerance", 0.1, *options, **environment)  # compiles
        for seed, (name, environment) in product(range(seeds), versions.items()):
            arguments = "density", "--tolerance", tolerance, "--seed", seed, *options
            times[name].append(run_command(*arguments, **environment).seconds)
    if versions:
        ratios = np.divide(times["now"], times["then"])
        report(f"tolerance {tolerance:g}, relative to {_RELEASE}", ratios[0], at_most=target)
        report(f"  over {seeds} seeds", ratios, at_most=target)


def _euler_seconds(limit: Law, tolerance: float, samples: int) -> float:
    """On one thread, from its bias at m = 64, with n = 64 free of charge for its error in space."""
    study = ConditionalDensity(
        chfdm.load_config(None, {"m": 64, "density.x": 1.57, "density.samples": samples})
    )
    study.prepare()
    start = time.process_time()
    stored = solved(study)
    seconds, found = time.process_time() - start, study.reduce(stored)
    bias = limit.distance(Law(*(found.variables[name].values for name in ("y", "pdf"))))
    share = 1 / (1 + 2 * _EULER_ORDER)  # of the tolerance for the bias, at the least cost
    noise = _BOUND_OVER_MEAN * found.summary["l1_error_parts"]["sampling"]
    more_steps = (bias / (share * tolerance)) ** (1 / _EULER_ORDER)
    more_samples = (noise / ((1 - share) * tolerance)) ** 2
    return float(seconds * more_steps * more_samples)
