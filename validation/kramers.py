"""The Eyring–Kramers rate of Allen–Cahn, by splitting: ratios within 4 standard errors.

With the cubic, no-flux walls, a length L < π and σ² = 2ε, the formula's rate as ε → 0 is

    √(√2 sinh √2L / sin L) · exp(−L/4ε) / 2π.

The root is √2 ∏ √((λₖ + 2)/(λₖ − 1)), over the modes k ≥ 1 of −Δ. To first order in 1/λₖ, each
factor is exp(3vₖ/2ε), where vₖ = ε/λₖ is the mode's variance. The scheme has n − 1 such modes,
with the grid's λₖ, and its steps lower vₖ by the factor 1 + τλₖ/2. That changes the product, by a
ratio which tends to 1 as τ → 0 and n → ∞. The constant mode takes explicit Euler steps, and at a
finite ε. Its exact chain allows for those two.
"""

import math

import numpy as np

import chfdm_cli as chfdm
from calibration.exit_chain import allen_cahn_chain

_N, _TAU, _LEVEL = 16, 0.02, 0.5
_PROBLEM = {"equation": "allen-cahn", "f": "u^3 - u", "boundary": "neumann", "length": 1, "u0": -1}
_RUN = {"n": _N, "tau": _TAU, "T": 30, "scheme": "semi-implicit", "samples": 1}
_SECTION = {"when": f"mass > {_LEVEL}", "method": "splitting", "particles": 512, "samples": 48}


def formula(sigma):
    root = math.sqrt(math.sqrt(2) * math.sinh(math.sqrt(2)) / math.sin(1))
    return root * math.exp(-1 / (2 * sigma**2)) / (2 * math.pi)


def schemes_rate(sigma):
    """The constant mode's exact rate, times the other modes' factors in the scheme."""
    chain = allen_cahn_chain(
        lambda u: u**3 - u, sigma, tau=_TAU, start=-1, lower=-1.9, upper=_LEVEL, kappa=0
    )
    eigenvalues = (2 * _N * np.sin(np.pi * np.arange(1, _N) / (2 * _N))) ** 2
    logarithms = np.log((eigenvalues + 2) / (eigenvalues - 1)) / 2
    return chain.rate * math.exp(np.sum(logarithms / (1 + _TAU * eigenvalues / 2)))


def rows(output):
    for sigma in (0.28, 0.2, 0.14):
        config = _PROBLEM | _RUN | {"sigma": sigma, "exit_time": _SECTION}
        summary = chfdm.exit_time(config, output=output).summary
        low, high = np.divide(summary["rate_ci"], formula(sigma))
        found, expected = summary["rate"] / formula(sigma), schemes_rate(sigma) / formula(sigma)
        yield f"σ = {sigma}: the rate over the formula's", found, expected, high - low
