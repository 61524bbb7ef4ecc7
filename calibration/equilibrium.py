"""The mean, the band and the bias of `equilibrium`, on random problems with exact answers."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import product

import numpy as np

import chfdm_cli as chfdm
from calibration.judge import HEADING, judged
from calibration.measure import Check, Coverage, solved
from calibration.stationary_laws import SCHEMES, Exact, Linear, random_problem
from chfdm_cli.report.tables.equilibrium import difference
from chfdm_cli.results.findings import Findings
from chfdm_cli.studies.equilibrium.study import Equilibrium

# The method's thresholds were chosen on seeds under 1,000, and never on these.
FIRST_SEED = 50_000
_PROBABILITIES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)
_FEWEST_STEPS, _MOST_STEPS = 64, 12_000


@dataclass(frozen=True)
class Family:
    """Each run has a problem and a seed of its own."""

    name: str
    problems: str
    lengths: tuple[float, float]  # of a chain, in relaxation times, if the steps allow so many
    samples: int
    easy: bool = False
    runs: int = 200


FAMILIES = [
    Family("One unknown, long", "one unknown", (100, 300), 64, easy=True, runs=400),
    Family("Linear, long", "linear", (100, 300), 64, easy=True, runs=400),
    Family("One unknown, short", "one unknown", (2, 60), 32),
    Family("One unknown, short", "one unknown", (2, 60), 256),
    Family("Linear, short", "linear", (2, 60), 100),
    Family("Deep wells", "deep wells", (2, 60), 48),
    Family("Lopsided wells", "lopsided wells", (15, 50), 40),
]
SWEEP = Family("Linear, two methods", "linear", (80, 240), 64, easy=True)


def one_run(family: Family, seed: int) -> tuple[Findings, Exact]:
    random = np.random.default_rng([seed, family.samples, family.easy])
    while True:
        exact = random_problem(random, family.problems)
        steps = exact.relaxation_steps * math.exp(random.uniform(*np.log(family.lengths)))
        if not family.easy or (exact.is_smooth and steps <= _MOST_STEPS):
            break
    T = exact.settings["tau"] * round(np.clip(steps, _FEWEST_STEPS, _MOST_STEPS))
    config = chfdm.load_config(exact.settings | {"T": T, "samples": family.samples, "seed": seed})
    study = Equilibrium(config)
    return study.reduce(solved(study)), exact


def checks(findings: Findings, exact: Exact) -> Iterator[Check]:
    """The band is checked against the exact mean density of the bins at a few quantiles."""
    summary = findings.summary
    yield Coverage("mean", "it", summary["ci"], exact.mean, summary["reliable"])
    if exact.cdf is None or "pdf" not in findings.variables:
        return
    y, low, high, reliable = (
        findings.variables[name].values for name in ("y", "pdf_low", "pdf_high", "pdf_reliable")
    )
    width = y[1] - y[0]
    below, above = exact.cdf(y - width / 2), exact.cdf(y + width / 2)
    for probability in _PROBABILITIES:
        k = min(above.searchsorted(probability), len(y) - 1)
        truth = (above[k] - below[k]) / width
        yield Coverage("band", probability, (low[k], high[k]), truth, bool(reliable[k]))


def measured(family: Family, first_seed: int = FIRST_SEED) -> list[list[Check]]:
    seeds = range(first_seed, first_seed + family.runs)
    return [list(checks(*one_run(family, seed))) for seed in seeds]


class _Run(dict):
    """As much of a result as a sweep's table reads."""

    def __init__(self, exact: Exact, seed: int, name: str) -> None:
        study = Equilibrium(
            chfdm.load_config(exact.settings | {"T": 80, "samples": SWEEP.samples, "seed": seed})
        )
        findings = study.reduce(solved(study))
        super().__init__(chain_mean=findings.variables["chain_mean"].values)
        self.summary = findings.summary | {"file": name}


def measured_differences() -> list[list[Check]]:
    """Of two runs of a linear problem, each with a random scheme and step."""
    runs = []
    for seed in range(FIRST_SEED, FIRST_SEED + SWEEP.runs):
        random = np.random.default_rng(seed)
        kappa, slope, sigma = random.uniform(0.5, 1.5, 3).tolist()
        methods = random.permutation(list(product(SCHEMES, ("0.1", "0.2"))))[:2].tolist()
        one, other = (
            Linear(
                scheme, float(tau), "allen-cahn", "dirichlet", "white", 6, kappa, slope, sigma
            ).exact("square")
            for scheme, tau in methods
        )
        found = difference(_Run(one, seed, "one"), _Run(other, seed, "other"))
        truth = one.mean - other.mean
        runs.append([Coverage("difference", "it", found.interval, truth, found.reliable)])
    return runs


def submitted(pool: Executor) -> Callable[[], tuple[str, int]]:
    pending = [pool.submit(measured, family) for family in FAMILIES]
    pending.append(pool.submit(measured_differences))

    def report() -> tuple[str, int]:
        rows = [
            row
            for family, runs in zip([*FAMILIES, SWEEP], pending, strict=True)
            for row in judged(family, runs.result())
        ]
        return "\n".join([HEADING, *map(str, rows)]), sum(bool(row.shortfalls) for row in rows)

    return report
