"""Splitting's chance, curve and rate, on random problems with one unknown and exact answers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import chfdm_cli as chfdm
from calibration.exit_chain import Chain, allen_cahn_chain
from calibration.judge import HEADING, judged
from calibration.measure import Case, Check, Coverage, solved
from chfdm_cli.config.schema import Config
from chfdm_cli.results.findings import Findings
from chfdm_cli.studies.exit_time.splitting import SplittingExits

FIRST_SEED = 20_000  # the thresholds were chosen on lower seeds
_ONE_UNKNOWN = {"equation": "allen-cahn", "n": 2, "length": 2, "kappa": 0.1, "samples": 1}
_BAND_SHARES = (0.1, 0.5)  # the band is checked where the true curve has these shares of its end


@dataclass(frozen=True)
class RandomExits(Case):
    """Each seed draws a problem of its own: one well or two, the noise, the steps and the exit."""

    decades: tuple[float, float] = (3, 12)  # roughly the range of −log₁₀ of the chance
    times: tuple[float, float] = (4, 12)  # of T
    steps: tuple[int, int] = (80, 200)
    score: str = "mass > level"  # any condition that holds just where this one does

    def problem(self, seed: int) -> tuple[Config, Chain]:
        random = np.random.default_rng(seed)
        T, m = random.uniform(*self.times), int(random.integers(*self.steps))
        tilt = random.choice([0, random.uniform(-0.2, 0.2)])  # of σ, with u
        if random.random() < 0.5:  # U has the drift −u³ + u, and crosses the barrier at 0
            text, f, start = "u^3 - 1.2*u", lambda u: u**3 - 1.2 * u, -1.0
            level, barrier, depth = random.uniform(0, 0.5), 0.25, 1.6
        else:  # it has the drift −u, and climbs a slope
            text, f, start = "0.8*u", lambda u: 0.8 * u, random.uniform(-0.1, 0.1)
            level, barrier, depth = 1.0, 0.5, 6.0
        sigma = np.sqrt(2 * barrier / (np.log(10) * random.uniform(*self.decades)))
        middle = (start + level) / 2
        settings = {
            "f": text,
            "sigma": f"{sigma}*exp({tilt}*(u - {middle}))",
            "u0": start,
            "T": T,
            "m": m,
            "scheme": "semi-implicit",
            "seed": seed,
            "parameters": {"level": level},
            "exit_time": {"when": self.score, "method": "splitting", "samples": self.samples},
        }
        # The chain needs a lower end, which no path is likely to get near.
        chain = allen_cahn_chain(
            f,
            lambda u: sigma * np.exp(tilt * (u - middle)),
            tau=T / m,
            start=start,
            lower=start - min(7 * sigma, depth),
            upper=level,
            kappa=0.1,
        )
        return chfdm.load_config(_ONE_UNKNOWN | settings, self.settings), chain

    def study(self, config: Config) -> SplittingExits:
        return SplittingExits(config)

    def truth(self) -> Any:
        """There is none for the whole case: `problem` gives each seed's."""

    def checks(self, findings: Findings, truth: tuple[Chain, int]) -> Iterator[Check]:
        summary, (chain, m) = findings.summary, truth
        chance, reliable = float(chain.cdf(m)), summary["probability_reliable"]
        yield Coverage("chance", "by T", summary["probability_ci"], chance, reliable)
        time, low, high = (
            findings.variables[name].values for name in ("time", "cdf_low", "cdf_high")
        )
        curve = chain.cdf(np.rint(time / chain.tau).astype(int))
        for share in _BAND_SHARES:
            at = curve.searchsorted(share * chance)
            yield Coverage("band", share, (low[at], high[at]), curve[at], reliable)
        interval = summary["rate_ci"] or (0, 0)  # a rate that is withheld counts as warned
        yield Coverage("rate", "slope", interval, chain.rate, summary["rate_reliable"])

    def run(self, seed: int) -> list[Check]:
        config, chain = self.problem(seed)
        study = self.study(config)
        return list(self.checks(study.reduce(solved(study)), (chain, config.m)))


def _particles(count: int) -> dict[str, int]:
    return {"exit_time.particles": count}


# Up to the exit this score rises and falls, so a higher one is often further away.
WAVY = "where(mass > level, 1, min(-1e-9, mass - level + sin(14*mass)/3)) > 0"
RANDOM_CASES = [
    RandomExits("1e-2 to 1e-4", 32, _particles(96), True, 400, (1.5, 3.5), (14, 20), (120, 160)),
    RandomExits("1e-3 to 1e-12", 32, _particles(192), seeds=80, steps=(80, 140)),
    RandomExits("48 particles", 32, _particles(48), seeds=100, decades=(2, 8), steps=(60, 120)),
    RandomExits("8 particles", 128, _particles(8), False, 100, (1, 4), steps=(40, 80)),
    RandomExits("Long steps", 32, _particles(128), seeds=120, steps=(40, 70)),
    RandomExits("A short T", 32, _particles(128), False, 120, (1.5, 5), (1.5, 6), (30, 60)),
    RandomExits("A poor score", 32, _particles(128), False, 80, (2, 7), steps=(40, 90), score=WAVY),
    RandomExits("Hardly rare", 32, _particles(64), False, 150, (0.4, 1.3), (4, 14), (120, 160)),
]


def main(first_seed: int = FIRST_SEED) -> bool:
    print(HEADING)
    is_well = True
    for case in RANDOM_CASES:
        runs = [case.run(seed) for seed in range(first_seed, first_seed + case.seeds)]
        first_seed += case.seeds
        for row in judged(case, runs):
            print(row, flush=True)
            is_well &= not row.shortfalls
    return is_well
