"""Densities from plain samples, each with a band and an estimate of its own L¹ error."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d

from chfdm_cli.arrays import Floats
from chfdm_cli.statistics.bandwidth import bandwidth, data_range
from chfdm_cli.statistics.gaussian import Z_95, mean_absolute, normal_pdf
from chfdm_cli.statistics.means import Flags
from chfdm_cli.statistics.moments import RunningMoments, slices

_CELLS_TO_A_BANDWIDTH = 8
_MOST_CELLS = 2**16
_KERNEL_RADIUS = 6  # of a kernel, in bandwidths
# These are in standard errors. Where the bias passes them, its later terms matter too.
_MOST_PEAK_BIAS, _MOST_BIN_BIAS = 1.6, 1.5
# A long tail sets a width that is too large for the peak, so there less evidence will do.
_LONG_TAIL_KURTOSIS, _MOST_PEAK_BIAS_BESIDE_A_TAIL = 10, 1.0
_SIGNIFICANT = 4.0  # chance seldom passes this anywhere along a curve


@dataclass(frozen=True)
class DensityEstimate:
    y: Floats
    pdf: Floats
    cdf: Floats
    standard_error: Floats
    low: Floats  # the ends of the pointwise 95% band
    high: Floats
    reliable: Flags  # where the band can be trusted
    l1_error: float
    width: float  # the bandwidth, or the width of a bin
    resolved: bool = True  # false if the law has a spike that the estimate misses
    is_histogram: bool = False
    one_sample: float = 0.0  # the most that one sample adds to the band

    def at_quantile(self, point: float) -> tuple[float | None, list[float] | None, bool]:
        """The density, its interval, and whether that is reliable."""
        if not self.y[0] <= point <= self.y[-1]:
            return None, None, False
        pdf, low, high, reliable = (
            float(np.interp(point, self.y, curve))
            for curve in (self.pdf, self.low, self.high, self.reliable)
        )
        if self.is_histogram:
            place = float(np.interp(point, self.y, np.arange(len(self.y))))
            # A blend of two bins is less noisy than either, but it cuts corners.
            share = place % 1
            low, high = (pdf + (end - pdf) * math.hypot(share, 1 - share) for end in (low, high))
            curvature = np.interp(point, self.y, np.diff(self.pdf, 2, prepend=0, append=0))
            bias = float(curvature) * (share * (1 - share) / 2 + 1 / 24)
            low, high = low - max(bias, 0), high - min(bias, 0)
            if not 1.5 < place < len(self.y) - 2.5:  # the law may end inside an outermost bin
                low = 0.0
        # A quantile of the samples has one of them beside it, however small the density is.
        return pdf, [max(low - self.one_sample, 0), high], reliable == 1


def kernel_estimate(values: Floats) -> DensityEstimate:
    """A Gaussian kernel estimate. Samples are binned first, so its cost is that of one pass.

    The band is that of a fourth-order kernel of the same width, which takes the leading term of
    the bias away and counts the noise of doing so.
    """
    width, (low, high), count = bandwidth(values), data_range(values), len(values)
    cells = math.ceil(_CELLS_TO_A_BANDWIDTH * ((high - low) / width + 10))
    y, cell = np.linspace(
        low - 5 * width, high + 5 * width, int(np.clip(cells, 512, _MOST_CELLS)), retstep=True
    )
    position = (values[(y[0] <= values) & (values < y[-1])] - y[0]) / cell
    lower = np.minimum(position.astype(np.int64), len(y) - 2)
    shares = np.bincount(lower, 1 - (position - lower), len(y)) + np.bincount(
        lower + 1, position - lower, len(y)
    )
    radius = math.ceil(_KERNEL_RADIUS * width / cell)
    z = np.arange(-radius, radius + 1) * (cell / width)
    kernel = normal_pdf(z) / normal_pdf(z).sum()
    fourth_order = kernel * (3 - z**2) / 2

    def averaged(weights: Floats) -> Floats:
        return np.asarray(convolve1d(shares / count, weights, mode="constant"))

    # These are masses of cells, which have no unit.
    mass, corrected = averaged(kernel), averaged(fourth_order)
    error = np.sqrt(np.maximum(averaged(kernel**2) - mass**2, 0) / (count - 1))
    # The corrected estimate is as noisy as a histogram with bins of this many cells.
    span = 1 / np.maximum(
        fourth_order @ fourth_order, averaged(fourth_order**2) / np.maximum(mass, 1e-300)
    )
    band = _score_interval(corrected * span, count) / span
    long_tail = RunningMoments(slices(values, count)).kurtosis > _LONG_TAIL_KURTOSIS
    limit = _MOST_PEAK_BIAS_BESIDE_A_TAIL if long_tail else _MOST_PEAK_BIAS
    peaked = corrected - mass > limit * np.ptp(band, axis=0) / (2 * Z_95)
    next_term = kernel * (3 - 6 * z**2 + z**4) / 8
    biased = np.abs(averaged(next_term)) > _SIGNIFICANT * np.sqrt(averaged(next_term**2) / count)
    reliable = ~maximum_filter1d(peaked | biased, math.ceil(3 * width / cell))
    estimate = _estimate(values, y, mass, error, mass - corrected, band, reliable, width)
    return replace(estimate, one_sample=fourth_order[radius] / (count * cell))


def histogram_estimate(values: Floats) -> DensityEstimate:
    """A histogram with the best bin width for the kernel estimate's slope.

    The band is for the density at each bin's centre.
    """
    smooth, (low, high), count = kernel_estimate(values), data_range(values), len(values)
    # In units of the range, so that data of any size neither overflow nor vanish.
    step = (smooth.y[-1] - smooth.y[0]) / (len(smooth.y) - 1) / (high - low)
    slope = np.gradient(smooth.pdf * (high - low), step)
    # The width (6/(N∫p′²))^(1/3) minimises the mean integrated squared error.
    bins = int(np.clip(math.ceil((count * (slope @ slope) * step / 6) ** (1 / 3)), 2, _MOST_CELLS))
    # An empty bin at each end lets the trapezoid rule find the whole mass.
    mass = np.pad(np.histogram((values - low) / (high - low), bins, (0, 1))[0] / count, 1)
    width = (high - low) / bins
    y = low + width * np.arange(-0.5, bins + 1)
    error, band = np.sqrt(mass * (1 - mass) / (count - 1)), _score_interval(mass, count)
    step_error = np.pad(np.interp(y[1:-1], smooth.y, slope), 1) / (4 * bins**2)
    # A polyline through the bins is off by up to a sixth of their second difference.
    curvature = np.abs(np.diff(mass, 2, prepend=0, append=0)) / 6
    biased = curvature > _MOST_BIN_BIAS * maximum_filter1d(np.ptp(band, axis=0), 3) / (2 * Z_95)
    reliable = ~maximum_filter1d(biased, 3) & (np.interp(y, smooth.y, smooth.reliable) == 1)
    estimate = _estimate(values, y, mass, error, step_error, band, reliable, width)
    return replace(estimate, is_histogram=True, one_sample=1 / (count * width))


def _score_interval(share: Floats, count: int) -> Floats:
    """Wilson's, which holds down to a bin with no samples."""
    share, prior = np.clip(share, 0, 1), Z_95**2 / count
    margin = np.sqrt(prior * share * (1 - share) + prior**2 / 4)
    ends = np.maximum(share + prior / 2 + np.stack([-margin, margin]), 0)
    return np.asarray(ends / (1 + prior))


def _estimate(
    values: Floats,
    y: Floats,
    mass: Floats,
    error: Floats,
    bias: Floats,
    band: Floats,
    reliable: Flags,
    width: float,
) -> DensityEstimate:
    cell, ordered = (y[-1] - y[0]) / (len(y) - 1), np.sort(values)
    cdf = np.minimum(np.mean(values < y[0]) + np.cumsum(mass) - mass / 2, 1)
    l1_error = float(mean_absolute(bias, error).sum() + abs(1 - mass.sum()))
    mismatch, spike = _misplaced_mass(ordered, y, cdf)
    if spike:
        cdf, l1_error = np.searchsorted(ordered, y, "right") / len(values), l1_error + mismatch
    low, high = np.minimum(band[0], mass) / cell, np.maximum(band[1], mass) / cell
    return DensityEstimate(
        y=y,
        pdf=mass / cell,
        cdf=cdf,
        standard_error=error / cell,
        low=low,
        high=high,
        reliable=reliable & (not spike),
        l1_error=min(l1_error, 2.0),
        width=width,
        resolved=not spike,
    )


def _misplaced_mass(ordered: Floats, y: Floats, cdf: Floats) -> tuple[float, bool]:
    """How far the estimate is from the samples in L¹, and whether it misses a spike of theirs.

    The bins hold equal numbers of samples, so they see a spike of any width.
    """
    bins = min(math.isqrt(len(ordered)), 256)
    ranks = np.arange(1, bins) * len(ordered) // bins
    masses = np.diff(np.interp(ordered[ranks], y, cdf), prepend=0, append=1)
    counts = np.diff(ranks, prepend=-1, append=len(ordered))
    shares = counts / counts.sum()
    # Under the true law a bin's mass has a gamma law, whose cube root is nearly normal.
    crowding = 3 * np.sqrt(counts) * (1 - np.cbrt(masses / shares)) - 1 / (3 * np.sqrt(counts))
    return float(np.abs(masses - shares).sum()), bool(crowding.max() > _SIGNIFICANT)
