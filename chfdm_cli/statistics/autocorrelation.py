"""The memory of a stationary series, from several independent chains of it.

Deviations are taken from the mean of all chains. A chain's own mean would hide its slowest part.
"""

import numpy as np

from chfdm_cli.arrays import Floats


def autocorrelation(deviations: Floats, shift: int) -> float:
    """Σab/Σ½(a² + b²), over the pairs a, b that lie `shift` apart in (chain, time).

    That is 1 − Σ(a − b)²/Σ(a² + b²), whose error vanishes as the lag does.
    """
    earlier, later = deviations[:, :-shift], deviations[:, shift:]
    squares = float(np.sum(earlier**2 + later**2))
    return 2 * float(np.sum(earlier * later)) / squares if squares else 1.0


def long_run_variance(series: Floats) -> float:
    """γ₀ + 2Σγₖ for the autocovariances γ of (chain, time): N times the variance of a mean of N.

    Far lags would add only noise. The sum therefore ends before the first pair γ₂ₖ + γ₂ₖ₊₁ that is
    not positive, which is Geyer's initial positive sequence.
    """
    deviations, length = series - series.mean(), series.shape[1]

    def covariance(lag: int) -> float:
        return float(np.mean(deviations[:, : length - lag] * deviations[:, lag:]))

    if length == 1:
        return covariance(0)
    total = -covariance(0)
    for lag in range(0, length - 1, 2):
        if (pair := covariance(lag) + covariance(lag + 1)) <= 0:
            break
        total += 2 * pair
    return max(total, 0.0)
