"""The mean and the band of `equilibrium`, on random problems with exact invariant measures."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

import chfdm_cli as chfdm
from calibration.judge import HEADING, judged
from calibration.measure import Check, Coverage, solved
from calibration.stationary_laws import Exact, random_problem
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


def submitted(pool: Executor) -> Callable[[], tuple[str, int]]:
    pending = [pool.submit(measured, family) for family in FAMILIES]

    def report() -> tuple[str, int]:
        rows = [
            row
            for family, runs in zip(FAMILIES, pending, strict=True)
            for row in judged(family, runs.result())
        ]
        return "\n".join([HEADING, *map(str, rows)]), sum(bool(row.shortfalls) for row in rows)

    return report
