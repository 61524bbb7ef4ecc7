"""Densities from plain samples, each with an estimate of its own L¹ error."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from chfdm_cli.arrays import Floats
from chfdm_cli.statistics.bandwidth import bandwidth, data_range
from chfdm_cli.statistics.gaussian import mean_absolute

_CELLS_TO_A_BANDWIDTH = 8
_MOST_CELLS = 2**16


@dataclass(frozen=True)
class DensityEstimate:
    y: Floats
    pdf: Floats
    cdf: Floats
    standard_error: Floats
    l1_error: float
    width: float  # the bandwidth, or the width of a bin


def kernel_estimate(values: Floats) -> DensityEstimate:
    """A Gaussian kernel estimate. Samples are binned first, so its cost is that of one pass."""
    width, (low, high) = bandwidth(values), data_range(values)
    cells = math.ceil(_CELLS_TO_A_BANDWIDTH * ((high - low) / width + 10))
    y, cell = np.linspace(
        low - 5 * width, high + 5 * width, int(np.clip(cells, 512, _MOST_CELLS)), retstep=True
    )
    position = (values[(y[0] <= values) & (values < y[-1])] - y[0]) / cell
    lower = np.minimum(position.astype(np.int64), len(y) - 2)
    shares = np.bincount(lower, 1 - (position - lower), len(y)) + np.bincount(
        lower + 1, position - lower, len(y)
    )
    binned = shares / (len(values) * cell)

    def smoothed(density: Floats, kernel_width: float) -> Floats:
        return np.asarray(
            gaussian_filter1d(density, kernel_width / cell, mode="constant", truncate=6)
        )

    pdf = smoothed(binned, width)
    mean_square = smoothed(binned, width / math.sqrt(2)) / (2 * math.sqrt(math.pi) * width)
    standard_error = np.sqrt(np.maximum(mean_square - pdf**2, 0) / (len(values) - 1))
    # Smoothing once more moves the estimate about as far as smoothing moved the truth.
    return _estimate(values, y, pdf, standard_error, smoothed(pdf, width) - pdf, width)


def histogram_estimate(values: Floats) -> DensityEstimate:
    """A histogram with the best bin width for the kernel estimate's slope."""
    smooth, (low, high) = kernel_estimate(values), data_range(values)
    slope = np.gradient(smooth.pdf, smooth.y)
    # Scaled by the range, so that data of any size neither overflow nor vanish.
    roughness = np.trapezoid((slope * (high - low) ** 2) ** 2, smooth.y / (high - low))
    bins = int(np.clip(math.ceil((len(values) * roughness / 6) ** (1 / 3)), 2, _MOST_CELLS))
    counts, edges = np.histogram(values, bins, (low, high))
    width, y, shares = (high - low) / bins, (edges[:-1] + edges[1:]) / 2, counts / len(values)
    standard_error = np.sqrt(shares * (1 - shares) / (len(values) - 1)) / width
    step_error = np.interp(y, smooth.y, slope) * width / 4
    # An empty bin at each end lets the trapezoid rule find the whole mass.
    pdf, standard_error, step_error = (
        np.pad(part, 1) for part in (shares / width, standard_error, step_error)
    )
    y = np.concatenate([[y[0] - width], y, [y[-1] + width]])
    return _estimate(values, y, pdf, standard_error, step_error, width)


def _estimate(
    values: Floats, y: Floats, pdf: Floats, standard_error: Floats, bias: Floats, width: float
) -> DensityEstimate:
    cell = y[1] - y[0]
    cdf = np.mean(values < y[0]) + (np.cumsum(pdf) - pdf / 2) * cell
    outside = abs(1 - pdf.sum() * cell)
    l1_error = float(mean_absolute(bias, standard_error).sum() * cell + outside)
    return DensityEstimate(y, pdf, np.minimum(cdf, 1), standard_error, l1_error, width)
