"""One level's correction E(Qₗ − Qₗ₋₁), and its sampling error.

A correction is a vector, measured by the sum of its absolute values. So one rule serves for a mean,
and for the masses of a density's cells.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.statistics.gaussian import Z_95
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments

_DRAWS, _SLICE_ROWS = 400, 2048
_ROWS_TO_A_VARIATE = 5  # with fewer, the regression would add more noise than it removes
_MANY_SAMPLES = 2048
_UNSEEN_CHANCE = 3  # times 1/N: with 95% confidence, no likelier event is missing from N samples


@dataclass(frozen=True)
class Correction:
    count: int
    mean: Floats
    error: Floats  # the standard error, widened for few or skewed samples and for unseen events
    draws: Floats  # from the law of the mean's error, as (draw, component)
    reliable: bool
    deviation: float  # one sample's standard deviation, as far as the samples show it
    unseen: float  # the rest of the standard error, times the count

    @classmethod
    def of(
        cls, sums: Floats, sizes: Integers, level: int, variates: int = 0, unseen: float = 0.0
    ) -> "Correction":
        """Each row of `sums` adds up that many samples. One may yet be `unseen` from the rest.

        The last `variates` columns are control variates.
        """
        sums, fitted = _controlled(sums, sizes, variates)
        count, rows = int(sizes.sum()), len(sums)
        mean = sums.sum(axis=0) / count
        deviations = (sums - sizes[:, None] * mean) / np.sqrt(sizes)[
            :, None
        ]  # each as one sample's
        # The fit flatters the residuals, and its coefficients add noise of their own.
        scale = rows / (rows - fitted) / math.sqrt(max(rows - 1, 1) * count)
        error, reliable = np.linalg.norm(deviations, axis=0) * scale, True
        if len(mean) == 1 and error[0] > 1e-14 * abs(mean[0]):
            shape = estimate_mean(moments := RunningMoments([deviations[:, 0]]))
            widest = max(shape.high - shape.mean, shape.mean - shape.low)
            widening, reliable = widest / (Z_95 * moments.standard_error), bool(shape.reliable)
        else:
            widening = stdtrit(max(rows - 1, 1), 0.975) / Z_95
        # Rare events are no heavy tail, if many samples have met none larger than is allowed for.
        largest = np.abs(deviations[:, 0] * np.sqrt(sizes)).max()
        reliable |= bool(count >= _MANY_SAMPLES and largest <= 2 * unseen)
        deviation = float(widening * error.sum()) * math.sqrt(count)
        unseen *= _UNSEEN_CHANCE / Z_95
        error = np.hypot(widening * error, unseen / count)
        random = np.random.default_rng(level)
        if len(mean) == 1:
            draws = random.permutation(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS))[:, None] * error
        else:  # normal multiples of the rows, which keep the correlations between the components
            parts = np.array_split(deviations, math.ceil(rows / _SLICE_ROWS))
            draws = sum(random.standard_normal((_DRAWS, len(part))) @ part for part in parts)
            draws = draws * widening * scale
        return cls(count, mean, error, draws, reliable, deviation, unseen)


def _controlled(sums: Floats, sizes: Integers, variates: int) -> tuple[Floats, int]:
    """The residuals of a regression on the control variates, and its rank."""
    values, known = np.hsplit(sums, [sums.shape[1] - variates])
    if not variates or len(sums) < _ROWS_TO_A_VARIATE * variates:
        return values, 0
    centred = (known - np.outer(sizes, known.sum(axis=0) / sizes.sum())) / np.sqrt(sizes)[:, None]
    inverse = np.linalg.pinv(centred, 1e-6)
    slopes = inverse @ (values / np.sqrt(sizes)[:, None])
    return values - known @ slopes, round(float(np.trace(inverse @ centred)))
