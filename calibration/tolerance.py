"""`density --tolerance` and `expect`: the true error, over the tolerance."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import binom, norm

import chfdm_cli as chfdm
from calibration.laws import Law
from calibration.measure import TRUTH_SEED
from chfdm_cli.studies.limit.answer import Answer
from chfdm_cli.studies.limit.law import LawQuestion
from chfdm_cli.studies.limit.mean import MeanQuestion
from chfdm_cli.studies.limit.search import Search, in_memory
from tests.series import linear_law, linear_square

SEEDS = 100
_TIGHTER, _LEAST_WITHIN, _LEAST_MEDIAN = 8, 0.9, 0.2
_BASE = {"n": 8, "m": 8, "T": 0.25, "samples": 8, "u0": "sin(x)", "density": {"x": 1}}
_CUBIC = {"sigma": "1 + 0.5*sin(u)"}
_SPECTRA = {"white": None, "conservative": None, "coloured": "(1 + lambda)^-1"}


@dataclass(frozen=True)
class Case:
    name: str
    of: str | None  # None for the density
    tolerance: float
    settings: dict[str, Any]
    linear: bool = False
    seeds: float = 1  # a share of SEEDS

    def config(self, seed: int, tighter: float = 1) -> Any:
        section = "expect" if self.of else "density"
        asked = {f"{section}.tolerance": self.tolerance / tighter, "expect.of": self.of}
        return chfdm.load_config(_BASE, self.settings | asked | {"seed": seed})

    def answer(self, seed: int, tighter: float = 1) -> tuple[Any, bool]:
        question = (MeanQuestion if self.of else LawQuestion)(self.config(seed, tighter))
        found = Answer(question.config, question, Search(question, in_memory).run()).reduce({})
        arrays = {name: variable.values for name, variable in found.variables.items()}
        value = found.summary["value"] if self.of else Law(arrays["y"], arrays["pdf"])
        return value, found.summary["reached"]

    def truth(self) -> Any:
        if not self.linear:
            return self.answer(TRUTH_SEED, _TIGHTER)[0]
        if self.of:
            return linear_square(self.config(0))
        mean, std = linear_law(self.config(0), 1.0)
        y = mean + std * np.linspace(-7, 7, 8001)
        return Law(y, norm.pdf(y, mean, std))

    def errors(self, seeds: int) -> tuple[np.ndarray, int]:
        """Over the tolerance, and how many runs say that they reached it."""
        truth, answers = self.truth(), [self.answer(seed) for seed in range(seeds)]
        errors = [abs(value - truth) if self.of else truth.distance(value) for value, _ in answers]
        return np.array(errors) / self.tolerance, sum(reached for _, reached in answers)


def _linear(boundary: str, noise: str, equation: str = "cahn-hilliard") -> dict[str, Any]:
    chosen = {"boundary": boundary, "noise": noise, "equation": equation}
    return chosen | {"spectrum": _SPECTRA[noise], "f": "-u", "sigma": 1}


_LINEAR = [
    *((b, noise) for b in ("dirichlet", "neumann", "periodic") for noise in _SPECTRA),
    ("dirichlet", "white", "allen-cahn"),
]
RUNS = [
    Case("Cubic, density", None, 1e-2, _CUBIC),
    Case("Cubic, energy", "energy", 2e-2, _CUBIC),
    Case("Cubic, P(u > 1)", "at(1) > 1", 1.5e-2, _CUBIC),
    Case("Allen-Cahn, density", None, 3e-2, _CUBIC | {"equation": "allen-cahn"}, seeds=0.5),
    *(
        Case(f"Linear, {', '.join(own)}, square", "integral(u^2)", 3e-2, _linear(*own), True, 0.5)
        for own in _LINEAR
    ),
    # Each of their samples is the exact law of its grid, so the seed moves only the cells.
    *(
        Case(f"Linear, {', '.join(own)}, density", None, 1e-3, _linear(*own), True, 0.02)
        for own in _LINEAR
    ),
]


def main(seeds: int = SEEDS, cases: list[Case] = RUNS) -> bool:
    print(
        "\n| Case | Tolerance | Runs | Reached | Within | Median | Largest |\n" + "|---" * 7 + "|"
    )
    well, pooled = True, []
    for case in cases:
        errors, reached = case.errors(max(1, round(case.seeds * seeds)))
        pooled += errors.tolist()
        well &= binom.cdf(np.sum(errors <= 1), len(errors), _LEAST_WITHIN) >= 0.01 and any(
            errors <= 1
        )
        print(
            f"| {case.name} | {case.tolerance:g} | {len(errors)} | {reached} | "
            f"{np.mean(errors <= 1):.0%} | {np.median(errors):.2f} | {errors.max():.2f} |",
            flush=True,
        )
    within, median = np.mean(np.array(pooled) <= 1), np.median(pooled)
    print(f"| All | | {len(pooled)} | | {within:.1%} | {median:.2f} | {max(pooled):.2f} |")
    return bool(well and within >= _LEAST_WITHIN and median > _LEAST_MEDIAN)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
