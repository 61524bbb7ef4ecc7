"""The paper's claims, and the form that the evidence for one takes."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from chfdm_cli.errors import InputError
from chfdm_cli.problem import assumptions
from chfdm_cli.problem.problem import Problem
from chfdm_cli.statistics.bootstrap import Interval
from chfdm_cli.studies.scales import sigma_range
from chfdm_cli.studies.verify import rules

NO_NOISE = "there is no noise to test"


@dataclass(frozen=True)
class Claim:
    name: str
    predicted: float
    prediction: str  # the same in words
    x_label: str
    y_label: str
    slope: float | None  # of the predicted line in its panel
    logarithmic: bool = True

    @property
    def rule(self) -> str:
        """What the measurement must do to pass."""
        if self.name == "localisation":
            return f"< {rules.PATH_TOLERANCE:g}"
        if self.name == "malliavin-nondegeneracy":
            return f"> {self.predicted:g}"
        if self.name.startswith("moments"):
            return f"< {rules.NEGLIGIBLE_RATE:g}"
        return f"> {rules.RATE_SHARE * self.predicted or rules.NEGLIGIBLE_RATE:.3g}"


@dataclass(frozen=True)
class Measurement:
    """One claim's figure and verdict, with the points (x, y, low, high) behind them."""

    measured: float | None
    ci: Interval
    verdict: str
    reason: str = ""
    points: list[list[float]] = field(default_factory=list)

    @property
    def judgement(self) -> rules.Verdict:
        return self.verdict, self.reason

    def judged(self, verdict: rules.Verdict) -> "Measurement":
        return replace(self, verdict=verdict[0], reason=verdict[1])

    def noting(self, note: str) -> "Measurement":
        return replace(self, reason=f"{self.reason}; {note}" if self.reason else note)


def point(x: float, y: float, interval: Interval = None) -> list[float]:
    return [float(x), float(y), *(interval or [float(y)] * 2)]


CLAIMS = (
    Claim("strong-order-space", 1, "order >= 1", "n", "difference from the next level", -1),
    Claim(
        "strong-order-time", 0.375, "order >= 3/8", "m", "difference from the next level", -0.375
    ),
    Claim("density-space", 0, "order > 0", "n", "L¹ distance to the reference", None),
    Claim("density-time", 0, "order > 0", "m", "L¹ distance to the reference", None),
    Claim("moments-h1", 0, "growth <= 0", "n, with m growing alike", "H¹ norm in L⁴(Ω)", 0),
    Claim("moments-max", 0, "growth <= 0", "n, with m growing alike", "maximum norm in L⁴(Ω)", 0),
    Claim("holder-space", 1, "exponent >= 1", "lag in x", "increment in L⁴(Ω)", 1),
    Claim("holder-time", 0.375, "exponent >= 3/8", "lag in t", "increment in L⁴(Ω)", 0.375),
    Claim("green-space", 2, "order >= 2", "n", "∫∫ |Gⁿ − G|²", -2),
    Claim("green-space-laplacian", 1, "order >= 1", "n", "∫∫ |ΔₙGⁿ − ΔG|", -1),
    Claim("green-time", 0.75, "order >= 3/4", "m", "∫∫ |Gⁿᵐ − Gⁿ|²", -0.75),
    Claim("green-time-laplacian", 0.375, "order >= 3/8", "m", "∫∫ |ΔₙGⁿᵐ − ΔₙGⁿ|", -0.375),
    Claim("localisation", 0, "no gap within R", "R", "probability of leaving [−R, R]", None, False),
    Claim(
        "malliavin-nondegeneracy",
        1,
        "tail index > 1",
        "‖Du(T, x)‖",
        "distribution function",
        None,
        False,
    ),
    Claim("malliavin-convergence", 1, "order >= 1", "n", "‖Duⁿ − Du²ⁿ‖ in L²(Ω)", -1),
)


def select_claims(only: Sequence[str]) -> list[Claim]:
    """The claims with these names. The start of a name, such as `green`, picks its whole family."""
    names = [claim.name for claim in CLAIMS]
    chosen: set[str] = set() if only else set(names)
    for given in only:
        wanted = given.strip().lower().replace("_", "-").replace("ö", "o").replace("liz", "lis")
        family = (
            [wanted]
            if wanted in names
            else [name for name in names if name.startswith(f"{wanted}-")]
        )
        if not family:
            nearest = difflib.get_close_matches(wanted, names, n=1)
            guess = f" Did you mean {nearest[0]}?" if nearest else ""
            raise InputError(
                f"--only {given!r} names no claim.{guess} The claims are {', '.join(names)}."
            )
        chosen.update(family)
    return [claim for claim in CLAIMS if claim.name in chosen]


def is_noiseless(problem: Problem) -> bool:
    """Whether σ is zero everywhere, or at a state u = 0 that nothing moves."""
    with np.errstate(all="ignore"):
        at_rest = not problem.u0(np.linspace(0, np.pi, 1009)).any() and problem.f(0.0) == 0
        return bool(at_rest and problem.sigma(0.0) == 0) or sigma_range(problem)[1] == 0


def unmet_assumptions(claim: Claim, problem: Problem, zeta: float) -> list[str]:
    if claim.name.startswith("green"):
        return []
    if is_noiseless(problem):
        return [NO_NOISE]
    breaches = assumptions.sigma_breaches(problem) + assumptions.initial_breaches(problem)
    breaches += assumptions.drift_breaches(problem)
    if claim.name.startswith(("density", "malliavin")):
        breaches += assumptions.noise_breaches(problem)
    if (
        claim.name.startswith("strong-order")
        and zeta >= 2
        and not assumptions.has_lipschitz_drift(problem)
    ):
        breaches.append(f"zeta = {zeta:g} is not below 2")
    return breaches
