"""One level's correction E(Qₗ − Qₗ₋₁) in multilevel Monte Carlo: its sample mean, and its error.

A correction is a vector, measured by the sum of the absolute values of its components. So one rule
serves for a mean, which has one component, and for the masses of a density's cells.

The samples are not stored singly. Row r holds the sum Sᵣ of nᵣ of them, and N = Σ nᵣ. Then
(Sᵣ − nᵣ·mean)/√nᵣ has one sample's variance, and the standard error follows from these *residuals*.
Three things change it:

    control variates      are regressed out first, which lowers it
    few or skewed rows    widen it, so that 1.96 of it is still a 95% bound
    unseen events         add a term in 1/N, for an event that no sample has met (rare_events.py)
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.statistics.gaussian import Z_95
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments

_DRAWS = 400  # of the error. Twenty lie beyond a 95% bound, which is enough to place it.
_ROWS_AT_ONCE = 2048  # to bound the memory of those draws
_ROWS_PER_VARIATE = 5  # with fewer, the regression would add more noise than it removes
_COLLINEAR = 1e-6  # a smaller singular value, over the largest, adds nothing to the regression
_ROUND_OFF = 1e-14  # a smaller relative error has no skewness worth measuring
_MANY_SAMPLES = 2048  # empirical
_RULE_OF_THREE = 3  # with 95% confidence, an event that N samples miss has a chance under 3/N


@dataclass(frozen=True)
class Correction:
    count: int  # N
    mean: Floats  # (component)
    error: Floats  # (component): the standard error, which is hypot(deviation/√N, unseen/N)
    draws: Floats  # (draw, component): from the law of the mean's error, for bounds on its norm
    reliable: bool  # false if a few samples decide the mean
    deviation: float  # one sample's standard deviation, widened, and summed over the components
    unseen: float

    @classmethod
    def of(
        cls, sums: Floats, sizes: Integers, level: int, variates: int = 0, unseen_size: float = 0.0
    ) -> "Correction":
        """From the Sᵣ as (row, column), and the nᵣ. The `level` only seeds the draws.

        The last `variates` columns are control variates. `unseen_size` is how large a sample
        could be in an event that none has met.
        """
        sums, fitted = _regressed(sums, sizes, variates)
        count, rows = int(sizes.sum()), len(sums)
        mean = sums.sum(axis=0) / count
        residuals = (sums - sizes[:, None] * mean) / np.sqrt(sizes)[:, None]
        # The fit shrinks their variance by (rows − fitted)/rows, and its coefficients' own noise
        # raises the mean's by about the inverse.
        scale = rows / (rows - fitted) / math.sqrt(max(rows - 1, 1) * count)
        error = np.linalg.norm(residuals, axis=0) * scale

        if len(mean) == 1 and error[0] > _ROUND_OFF * abs(mean[0]):
            widening, reliable = _widening_for_skewness(residuals[:, 0])
        else:  # Student's t
            widening, reliable = stdtrit(max(rows - 1, 1), 0.975) / Z_95, True
        # Rare events are no heavy tail, if many samples have met none larger than is allowed for.
        largest = np.abs(residuals[:, 0] * np.sqrt(sizes)).max()
        if count >= _MANY_SAMPLES and largest <= 2 * unseen_size:
            reliable = True

        deviation = float(widening * error.sum()) * math.sqrt(count)
        unseen = unseen_size * (_RULE_OF_THREE / Z_95)  # from a 95% bound to a standard error
        error = np.hypot(widening * error, unseen / count)
        random = np.random.default_rng(level)
        if len(mean) == 1:
            draws = _stratified_normals(random)[:, None] * error
        else:
            draws = _multiplier_bootstrap(random, residuals) * widening * scale
        return cls(count, mean, error, draws, reliable, deviation, unseen)


def rows_to_regress(variates: int) -> int:
    """With fewer rows, so many control variates are not used."""
    return _ROWS_PER_VARIATE * variates


def _regressed(sums: Floats, sizes: Integers, variates: int) -> tuple[Floats, int]:
    """Y − Cβ, for the values Y and the control variates C, and how many slopes β were fitted.

    β comes from least squares with an intercept, in which row r has the weight 1/nᵣ.
    """
    values, controls = np.hsplit(sums, [sums.shape[1] - variates])
    if not variates or len(sums) < rows_to_regress(variates):
        return values, 0
    root_sizes = np.sqrt(sizes)[:, None]
    centred = (controls - np.outer(sizes, controls.sum(axis=0) / sizes.sum())) / root_sizes
    inverse = np.linalg.pinv(centred, _COLLINEAR)
    slopes = inverse @ (values / root_sizes)
    rank = round(float(np.trace(inverse @ centred)))
    return values - controls @ slopes, rank


def _widening_for_skewness(residuals: Floats) -> tuple[float, bool]:
    """The longer side of the mean's skewed interval over a normal one's, and if it is reliable."""
    moments = RunningMoments([residuals])
    interval = estimate_mean(moments)
    longer_side = max(interval.high - interval.mean, interval.mean - interval.low)
    return float(longer_side / (Z_95 * moments.standard_error)), bool(interval.reliable)


def _stratified_normals(random: np.random.Generator) -> Floats:
    """The normal law's quantiles, in a random order."""
    return np.asarray(random.permutation(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)))


def _multiplier_bootstrap(random: np.random.Generator, residuals: Floats) -> Floats:
    """Sums of the rows times standard normals, which keep the correlations between components."""
    draws = np.zeros((_DRAWS, residuals.shape[1]))
    for part in np.array_split(residuals, math.ceil(len(residuals) / _ROWS_AT_ONCE)):
        draws += random.standard_normal((_DRAWS, len(part))) @ part
    return draws
