"""The intervals of `exit-time` by direct sampling, on random problems with one unknown."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

import chfdm_cli as chfdm
from calibration.exit_chain import Chain, allen_cahn_chain
from calibration.judge import HEADING, judged
from calibration.measure import Coverage, solved
from chfdm_cli.report.arrhenius import Point, fitted
from chfdm_cli.report.typesetting import Estimate
from chfdm_cli.results.findings import Findings
from chfdm_cli.studies.exit_time.direct import DirectExits

# The rules for the tail were chosen on problems drawn with 0 and 1 in place of this.
PROBLEM_SEED = 2
_RUNS_OF_A_PROBLEM = 4
_MOST_STEPS = 4000
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)  # of the exits by T, at which the band is checked
_DRIFTS = {
    "u": lambda u: u,
    "u^3 - u": lambda u: u**3 - u,
    "u*(u^2 - 1)*(u^2 - 4)/4": lambda u: u * (u**2 - 1) * (u**2 - 4) / 4,  # wells at 0 and ±2
}
Draw = np.random.Generator


@dataclass(frozen=True)
class Problem:
    f: str
    sigma: float
    tau: float
    kappa: float
    start: float
    level: float  # a path exits above it
    floor: float | None  # no path gets down to here. If it is None, paths also exit below −level.
    scheme: str = "semi-implicit"
    steps: int = 1

    @cached_property
    def chain(self) -> Chain:
        return allen_cahn_chain(
            _DRIFTS[self.f],
            self.sigma,
            tau=self.tau,
            start=self.start,
            lower=-self.level if self.floor is None else self.floor,
            upper=self.level,
            exits_below=self.floor is None,
            kappa=self.kappa,
            scheme=self.scheme,
        )

    def until(self, chance: float) -> "Problem":
        """With the T by which an exit has this chance, unless that takes too many steps."""
        steps = int(self.chain.cdf(np.arange(_MOST_STEPS)).searchsorted(chance))
        return replace(self, steps=steps)

    def findings(self, samples: int, seed: int) -> Findings:
        settings = {"equation": "allen-cahn", "n": 2, "length": 2, "f": self.f, "u0": self.start}
        settings |= {key: getattr(self, key) for key in ("sigma", "kappa", "scheme")}
        settings |= {"m": self.steps, "T": self.steps * self.tau, "samples": samples, "seed": seed}
        when = f"{'abs(mass)' if self.floor is None else 'mass'} > {self.level}"
        study = DirectExits(chfdm.load_config(settings | {"exit_time": {"when": when}}))
        return study.reduce(solved(study))


def _between(draw: Draw, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return math.exp(draw.uniform(math.log(low), math.log(high)))


def _noise(draw: Draw, low: float, high: float) -> float:
    """One of a few values, since each is compiled."""
    return round(float(draw.choice(np.linspace(low, high, 3))), 3)


def _in_a_well(draw: Draw) -> Problem:
    tau, kappa = _between(draw, 0.04, 0.1), draw.uniform(0.005, 0.05)
    sigma, scheme = _noise(draw, 0.4, 0.5), str(draw.choice(["semi-implicit", "backward-euler"]))
    if draw.random() < 0.5:
        start, level = draw.uniform(-1.2, -0.8), draw.uniform(0, 0.7)
        return Problem("u^3 - u", sigma, tau, kappa, start, level, -2.4, scheme)
    level, floor = sigma * draw.uniform(1.5, 1.9), None if draw.random() < 0.5 else -5 * sigma
    return Problem("u", sigma, tau, kappa, draw.uniform(-0.2, 0.2), level, floor, scheme)


def metastable(draw: Draw) -> Problem:
    return _in_a_well(draw).until(draw.uniform(0.65, 0.9))


def all_leave(draw: Draw) -> Problem:
    return replace(_in_a_well(draw), steps=10**6)


def few_exits(draw: Draw) -> Problem:
    return replace(_in_a_well(draw), sigma=0.3).until(_between(draw, 0.005, 0.4))


def soon_after_the_lag(draw: Draw) -> Problem:
    problem = _in_a_well(draw)
    return replace(problem, steps=round(_between(draw, 2, 20) / problem.tau))


def near_the_exit(draw: Draw) -> Problem:
    """Many paths leave at once, and the others fall into the well."""
    problem = _in_a_well(draw)
    return replace(problem, start=problem.level - draw.uniform(0.05, 0.6)).until(
        draw.uniform(0.5, 0.999)
    )


def downhill(draw: Draw) -> Problem:
    """From the top between two wells, which leaves a hump and a short tail."""
    tau, level = _between(draw, 0.04, 0.1), draw.uniform(0.3, 0.7)
    problem = Problem("u^3 - u", _noise(draw, 0.04, 0.2), tau, 0.01, 0.0, level, None)
    return problem.until(1 - _between(draw, 1e-5, 0.7))


def three_wells(draw: Draw) -> Problem:
    """A path may fall back into a deeper well, which gives the law a second, slower rate."""
    f, tau = "u*(u^2 - 1)*(u^2 - 4)/4", _between(draw, 0.02, 0.04)
    start, level = float(draw.choice([-2, 0])), draw.uniform(0.8, 1.6)
    problem = Problem(f, _noise(draw, 0.5, 0.7), tau, draw.uniform(0.005, 0.05), start, level, -3)
    return problem.until(draw.uniform(0.3, 0.99))


def coarse_steps(draw: Draw) -> Problem:
    """A path lasts a few steps, so most exit times are tied."""
    level = draw.uniform(0.3, 0.7)
    problem = Problem("u", 0.5, draw.uniform(0.3, 0.9), 0.05, 0.0, level, None)
    return problem.until(1 - _between(draw, 1e-4, 0.5))


@dataclass(frozen=True)
class Family:
    name: str
    draw: Callable[[Draw], Problem]
    samples: int
    easy: bool = False
    problems: int = 50


FAMILIES = [
    Family("Metastable", metastable, 500, easy=True, problems=100),
    Family("All paths leave", all_leave, 300, easy=True, problems=100),
    Family("Metastable", metastable, 100),
    Family("Few exits", few_exits, 500, problems=30),
    Family("T soon after the lag", soon_after_the_lag, 1000),
    Family("A start near the exit", near_the_exit, 500),
    Family("Downhill", downhill, 1000),
    Family("Three wells", three_wells, 150),
    Family("Three wells", three_wells, 500),
    Family("Coarse steps", coarse_steps, 1000),
]


def checks(findings: Findings, problem: Problem, chain: Chain) -> Iterator[Coverage]:
    """Any warning counts against every interval of its run."""
    summary = findings.summary
    trusted, chance = not summary["warnings"], float(chain.cdf(problem.steps))
    truths = {"probability": chance, "mean": chain.mean, "median": chain.median, "rate": chain.rate}
    if chance > 1 - 1e-9:  # its interval could not miss
        del truths["probability"]
    for kind, truth in truths.items():
        if summary[kind] is not None:
            low, high = summary[f"{kind}_ci"]
            interval = low * (1 - 1e-12), high * (1 + 1e-12)  # a median is a whole step
            yield Coverage(kind, kind, interval, truth, trusted)
    time, low, high = (findings.variables[name].values for name in ("time", "cdf_low", "cdf_high"))
    exact = chain.cdf(np.rint(time / problem.tau).astype(int))
    for quantile in _QUANTILES:
        at = exact.searchsorted(quantile * chance)
        yield Coverage("band", f"at {quantile:.0%}", (low[at], high[at]), exact[at], trusted)


def runs_of(family: Family, draw: Draw) -> Iterator[list[Coverage]]:
    for _ in range(family.problems):
        problem = family.draw(draw)
        for seed in draw.integers(2**62, size=_RUNS_OF_A_PROBLEM).tolist():
            yield list(checks(problem.findings(family.samples, seed), problem, problem.chain))


def barrier_runs(family: Family, draw: Draw) -> Iterator[list[Coverage]]:
    """A sweep's runs share one seed. The truth is the same fit to the exact rates."""
    for _ in range(family.problems):
        base = family.draw(draw)
        problems = [replace(base, sigma=sigma).until(0.8) for sigma in (0.4, 0.45, 0.5)]
        for seed in draw.integers(2**62, size=_RUNS_OF_A_PROBLEM).tolist():
            summaries = [problem.findings(family.samples, seed).summary for problem in problems]
            exact = [_scaled(*pair) for pair in zip(summaries, problems, strict=True)]
            fit, truth = _fit(summaries, problems), _fit(exact, problems)
            if fit and truth:
                interval, reliable = fit.barrier.interval, fit.barrier.reliable
                yield [Coverage("barrier", "barrier", interval, truth.barrier.value, reliable)]


def _scaled(summary: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """The exact rate, with an interval that gives it the weight of the sampled one."""
    if summary["rate"] is None:
        return summary
    rate = problem.chain.rate
    return {"rate": rate, "rate_ci": [end * rate / summary["rate"] for end in summary["rate_ci"]]}


def _fit(summaries: list[dict[str, Any]], problems: list[Problem]) -> Any:
    rates = [Estimate(summary["rate"], summary["rate_ci"]) for summary in summaries]
    return fitted(list(map(Point, [problem.sigma**2 / 2 for problem in problems], rates)))


def main() -> bool:
    parts = [(family, runs_of) for family in FAMILIES]
    parts.append((Family("A sweep over sigma", _in_a_well, 200), barrier_runs))
    print(HEADING)
    shortfalls = 0
    for index, (family, runs) in enumerate(parts):
        draw = np.random.default_rng([PROBLEM_SEED, index])
        for row in judged(family, list(runs(family, draw))):
            print(row, flush=True)
            shortfalls += len(row.shortfalls)
    return not shortfalls
