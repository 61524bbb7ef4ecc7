"""The paper's claims, and the assumptions under which each is made."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chfdm_cli.errors import InputError
from chfdm_cli.problem import assumptions
from chfdm_cli.problem.problem import Problem
from chfdm_cli.studies.scales import sigma_range
from chfdm_cli.studies.verify import rules

NO_NOISE = "there is no noise to test"


class Panel(NamedTuple):
    """How a claim's points are drawn."""

    x_label: str
    y_label: str
    slope: float | None = None  # of the predicted line
    logarithmic: bool = True


@dataclass(frozen=True)
class Claim:
    name: str  # its family's, and then what tells it from the others there
    predicted: float
    prediction: str  # the same in words
    panel: Panel

    @property
    def family(self) -> str:
        return "strong-order" if self.name.startswith("strong-order") else self.name.split("-")[0]

    @property
    def rule(self) -> str:
        """What the measurement must do to pass."""
        if self.family == "localisation":
            return f"< {rules.PATH_TOLERANCE:g}"
        if self.family == "moments":
            return f"< {rules.NEGLIGIBLE_RATE:g}"
        if self.family == "density":
            return f"> {rules.NEGLIGIBLE_RATE:g}"
        if self.name == "malliavin-nondegeneracy":
            return f"> {self.predicted:g}"
        return f"> {rules.RATE_SHARE * self.predicted:.3g}"


_TO_NEXT, _L1 = "difference from the next level", "L¹ distance to the reference"
_N_AND_M, _INCREMENT = "n, with m growing alike", "increment in L⁴(Ω)"
CLAIMS = (
    Claim("strong-order-space", 1, "order >= 1", Panel("n", _TO_NEXT, slope=-1)),
    Claim("strong-order-time", 0.375, "order >= 3/8", Panel("m", _TO_NEXT, slope=-0.375)),
    Claim("density-space", 0, "order > 0", Panel("n", _L1)),
    Claim("density-time", 0, "order > 0", Panel("m", _L1)),
    Claim("moments-h1", 0, "growth <= 0", Panel(_N_AND_M, "H¹ norm in L⁴(Ω)", slope=0)),
    Claim("moments-max", 0, "growth <= 0", Panel(_N_AND_M, "maximum norm in L⁴(Ω)", slope=0)),
    Claim("holder-space", 1, "exponent >= 1", Panel("lag in x", _INCREMENT, slope=1)),
    Claim("holder-time", 0.375, "exponent >= 3/8", Panel("lag in t", _INCREMENT, slope=0.375)),
    Claim("green-space", 2, "order >= 2", Panel("n", "∫∫ |Gⁿ − G|²", slope=-2)),
    Claim("green-space-laplacian", 1, "order >= 1", Panel("n", "∫∫ |ΔₙGⁿ − ΔG|", slope=-1)),
    Claim("green-time", 0.75, "order >= 3/4", Panel("m", "∫∫ |Gⁿᵐ − Gⁿ|²", slope=-0.75)),
    Claim(
        "green-time-laplacian", 0.375, "order >= 3/8", Panel("m", "∫∫ |ΔₙGⁿᵐ − ΔₙGⁿ|", slope=-0.375)
    ),
    Claim(
        "localisation",
        0,
        "no gap within R",
        Panel("R", "probability of leaving [−R, R]", logarithmic=False),
    ),
    Claim(
        "malliavin-nondegeneracy",
        1,
        "tail index > 1",
        Panel("‖Du(T, x)‖", "distribution function", logarithmic=False),
    ),
    Claim("malliavin-convergence", 1, "order >= 1", Panel("n", "‖Duⁿ − Du²ⁿ‖ in L²(Ω)", slope=-1)),
)
PREDICTED = {claim.name: claim.predicted for claim in CLAIMS}


def select_claims(only: Sequence[str]) -> list[Claim]:
    """The claims with these names. The start of a name, such as `green`, picks its whole family."""
    names = [claim.name for claim in CLAIMS]
    chosen: set[str] = set() if only else set(names)
    for given in only:
        wanted = given.strip().lower().replace("_", "-").replace("ö", "o").replace("liz", "lis")
        if wanted in names:
            matches = [wanted]
        else:
            matches = [name for name in names if name.startswith(f"{wanted}-")]
        if not matches:
            nearest = difflib.get_close_matches(wanted, names, n=1)
            guess = f" Did you mean {nearest[0]}?" if nearest else ""
            raise InputError(
                f"--only {given!r} names no claim.{guess} The claims are {', '.join(names)}."
            )
        chosen.update(matches)
    return [claim for claim in CLAIMS if claim.name in chosen]


def is_noiseless(problem: Problem) -> bool:
    """Whether σ is zero everywhere, or at a state u = 0 that nothing moves."""
    with np.errstate(all="ignore"):
        at_rest = not problem.u0(np.linspace(0, np.pi, 1009)).any() and problem.f(0.0) == 0
        return bool(at_rest and problem.sigma(0.0) == 0) or sigma_range(problem)[1] == 0


def unmet_assumptions(claim: Claim, problem: Problem, zeta: float) -> list[str]:
    if claim.family == "green":
        return []
    if is_noiseless(problem):
        return [NO_NOISE]
    breaches = assumptions.sigma_breaches(problem) + assumptions.initial_breaches(problem)
    breaches += assumptions.drift_breaches(problem)
    if claim.family in ("density", "malliavin"):
        breaches += assumptions.noise_breaches(problem)
    if (
        claim.family == "strong-order"
        and zeta >= 2
        and not assumptions.has_lipschitz_drift(problem)
    ):
        breaches.append(f"zeta = {zeta:g} is not below 2")
    return breaches
