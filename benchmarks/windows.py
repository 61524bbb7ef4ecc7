"""a density's last window: the pilot's choice, beside the best one and a kernel estimate"""

import math
import time

import numpy as np

import chfdm_cli as chfdm
from benchmarks.measure import one_core, report
from calibration.measure import solved
from chfdm_cli.config.schema import Config
from chfdm_cli.statistics.estimators import kernel_estimate
from chfdm_cli.studies.density.conditional import ConditionalDensity
from chfdm_cli.studies.density.sampling import possible_starts, window_start
from chfdm_cli.studies.density.smoothed import PlainDensity

_SAMPLES, _BATCH = 2048, 256
_QUENCH = {"u0": 0, "sigma": 1}
_NAMED = {
    "two modes": _QUENCH | {"f": "24*(u^3 - u)", "T": 0.12, "n": 32, "m": 400},
    "T = 16": {"T": 16, "n": 16, "m": 1024},
    "a deep quench": _QUENCH | {"f": "60*(u^3 - u)", "T": 1 / 32, "n": 64, "m": 256},
}


def main(drawn: int = 8) -> None:
    with one_core():
        for name, settings in _NAMED.items():
            config = _config(settings)
            runs = _each_window(config)
            print(f" {name}: the chosen window's error in equal time")
            error, seconds = chosen = runs[window_start(config)]
            report("over the best window's", _over_best(config, runs), at_most=1.2)
            report("over the whole path's", _price(chosen) / _price(runs[0]))
            report("over a kernel estimate's", error / _kernel_error(config, seconds), at_most=1)
        random = np.random.default_rng(0)
        configs = [_config(_random_quench(random)) for _ in range(drawn)]
        ratios = [_over_best(config, _each_window(config)) for config in configs]
        report(f"{drawn} random quenches: the chosen window over the best", ratios, at_most=1.2)
        report("  the worst of them", max(ratios), at_most=1.2)


def _random_quench(random: np.random.Generator) -> dict[str, object]:
    """From u = 0, for 2 to 12 times the time in which the quickest mode grows by a factor of e."""
    depth = round(math.exp(random.uniform(math.log(4), math.log(40))))
    equation = str(random.choice(["cahn-hilliard", "allen-cahn"]))
    growth_rate = depth**2 / 4 if equation == "cahn-hilliard" else depth - 1
    return _QUENCH | {
        "equation": equation,
        "f": f"{depth}*(u^3 - u)",
        "sigma": round(random.uniform(0.3, 1.2), 2),
        "T": random.uniform(2, 12) / growth_rate,
        "n": int(random.choice([16, 32])),
        "m": int(random.choice([128, 256])),
    }


def _config(settings: dict[str, object]) -> Config:
    return chfdm.load_config(None, settings | {"density.samples": _SAMPLES})


Run = tuple[float, float]  # its stated L¹ error, and its seconds


def _each_window(config: Config) -> dict[int, Run]:
    runs = {}
    for start in possible_starts(config):
        study = ConditionalDensity(config, start)
        study.prepare()
        begin = time.process_time()
        error = study.reduce(solved(study)).summary["l1_error"]
        runs[start] = error, time.process_time() - begin
    return runs


def _price(run: Run) -> float:
    """The error times √seconds, so that runs of unequal length compare."""
    error, seconds = run
    return error * math.sqrt(seconds)


def _over_best(config: Config, runs: dict[int, Run]) -> float:
    return _price(runs[window_start(config)]) / min(map(_price, runs.values()))


def _kernel_error(config: Config, seconds: float) -> float:
    plain, parts, begin = PlainDensity(config), [], time.process_time()
    while time.process_time() - begin < seconds:
        first = _BATCH * len(parts)
        parts.append(plain.compute(range(first, first + _BATCH))["plain"])
    return kernel_estimate(np.concatenate(parts)).l1_error
