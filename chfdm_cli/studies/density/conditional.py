"""`density`: the density of u(t, x) on the config's grid, by conditional Monte Carlo.

One component Z of the noise is integrated exactly, so each sample gives a smooth conditional
density, and their mean estimates the density without any smoothing. `estimators/conditional/`
derives it. A sample is stored as its curve g(Z), the value of u as a function of Z.

The stated L¹ error is the expected one, and has three parts:

    sampling         from the variance of the samples' densities
    interpolation    of the curves between their nodes in Z, by comparison with a rougher rule
    grid             from the cells in y on which the density is tabulated
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.conditional.cells import (
    polyline_error,
    second_differences,
    unresolved_mass,
)
from chfdm_cli.estimators.conditional.curves import conditional_moments
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.statistics.estimators import DensityEstimate, kernel_estimate
from chfdm_cli.statistics.gaussian import mean_absolute
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments
from chfdm_cli.studies.base import FEWEST_SAMPLES
from chfdm_cli.studies.density.estimate import PROBABILITIES, DensityStudy
from chfdm_cli.studies.density.sampling import sampled_curves, sampler, sampling_cost, window_share
from chfdm_cli.studies.density.stored_curves import NOISELESS, StoredCurves
from chfdm_cli.studies.density.trial import trial

# A bias in L¹ is large if it passes the sampling error, but never under the first of these, and
# always above the second. Both are empirical.
_NEGLIGIBLE, _SERIOUS = 1e-3, 0.1
_CAUSES = {
    "interpolation": "u depends very steeply on the noise",
    "grid": "the law has a spike or a long tail that its grid does not resolve",
}
_NOISELESS_MEAN = 1e-6  # a standard error of the mean under this share of the law's width is none
_POOR_SAMPLE_ERROR = 0.3  # one sample's L¹ error, above which a kernel estimate may compete
_MOST_KERNEL_SAMPLES, _MOST_SORTED_SAMPLES = 10_000, 2**21  # to bound the time and the memory


class _Averages(NamedTuple):
    """Of the samples' conditional laws."""

    pdf: RunningMoments  # (cell)
    cdf: Floats  # (edge)
    mean: RunningMoments
    variance: float


@dataclass(frozen=True)
class ConditionalDensity(DensityStudy):
    start: int = 0  # Z involves only the noise of the *window* of steps from this one on

    def identity(self) -> dict[str, Any]:
        identity = super().identity()
        if self.start:
            identity["window"] = self.start
        return identity

    def cost(self) -> Cost:
        return sampling_cost(self.config, self.grids, self.start)

    def measured_cost(self) -> Cost:
        return trial(self, (tuple(self.grids),), self.start).cost

    def seconds_per_node_step(self) -> float:
        return trial(self, (tuple(self.grids),), self.start).seconds_per_node_step

    def prepare(self) -> None:
        sampler(self.config, self.grids, self.start)

    def compute(self, samples: range) -> Batch:
        curves = sampled_curves(sampler(self.config, self.grids, self.start), samples)
        return {name: rows.ravel() for name, rows in curves.items()}  # there is only one grid

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        """On uniform cells, unless graded ones resolve what those cannot."""
        uniform = self._on_cells(stored, StoredCurves(stored, self.samples))
        if not _is_large(uniform.summary["l1_error_parts"], "grid"):
            return uniform
        graded = self._on_cells(stored, StoredCurves(stored, self.samples, graded=True))
        return min(uniform, graded, key=lambda one: one.summary["l1_error_parts"]["grid"])

    def _on_cells(self, stored: Mapping[str, Rows], curves: StoredCurves) -> Findings:
        averages = _averages(curves, self.samples)
        parts = _error_parts(curves, averages.pdf)
        warnings = [
            f"the band and the L1 error are unreliable: the {name} error ({parts[name]:.2g}) is "
            f"large, because {cause}."
            for name, cause in _CAUSES.items()
            if _is_large(parts, name)
        ]
        estimate = _estimate(curves, averages, parts["grid"], resolved=not warnings)
        quantiles = np.interp(PROBABILITIES, estimate.cdf, estimate.y, np.nan, np.nan)
        if not estimate.resolved or np.isnan(quantiles).any():  # the plain samples need no cells
            plain = stored["plain"][: min(self.samples, _MOST_SORTED_SAMPLES)]
            quantiles = np.quantile(plain, PROBABILITIES)

        share = window_share(self.config, self.grids, self.start)
        solves = round((1 - share) * self.samples + share * curves.solves)  # in whole paths
        entries: dict[str, Any] = {"solves": solves}
        if self.start:
            entries["window"] = share
        entries["std"] = math.sqrt(averages.variance + averages.mean.std**2)  # the total variance
        entries["l1_error_parts"] = parts
        mean = estimate_mean(averages.mean, _NOISELESS_MEAN * math.sqrt(averages.variance))
        warnings += self._gain_warnings(stored["plain"], parts["sampling"], solves)
        return self.findings(estimate, quantiles, mean, entries, warnings)

    def _gain_warnings(self, plain: Rows, l1_error: float, solves: int) -> list[str]:
        """If a kernel estimate would have done better with as many solves."""
        if self.samples < FEWEST_SAMPLES or l1_error * math.sqrt(self.samples) < _POOR_SAMPLE_ERROR:
            return []
        values = plain[: min(self.samples, _MOST_KERNEL_SAMPLES)]
        # A kernel estimate's error falls like the count to the power −2/5.
        kernel_error = kernel_estimate(values).l1_error * (len(values) / solves) ** 0.4
        if kernel_error > l1_error:
            return []
        return [
            "conditioning gains nothing here: "
            f"--method kde would reach an L1 error of about {kernel_error:.2g} "
            f"with the same {solves:,} solves. It is biased, which this estimate is not."
        ]


def _averages(curves: StoredCurves, count: int) -> _Averages:
    pdf, mean, cdf, variance = RunningMoments(), RunningMoments(), np.zeros(len(curves.edges)), 0.0
    for laws in curves.laws():
        (on_the_grid,) = laws.curves
        means, variances = conditional_moments(on_the_grid)
        pdf.add(laws.pdfs[:, 0])
        mean.add(means)
        cdf += laws.cdfs[:, 0].sum(axis=0) / count
        variance += variances.sum() / count
    return _Averages(pdf, cdf, mean, variance)


def _error_parts(curves: StoredCurves, pdf: RunningMoments) -> dict[str, float]:
    # On average, a polyline through cell means is off by an eighth of their second difference.
    differences = second_differences(pdf.mean, curves.y)
    differences[[0, -1]] = 0  # what lies beyond the ends is counted as unresolved mass
    return {
        "sampling": float(curves.l1(mean_absolute(0.0, pdf.standard_error))),
        "interpolation": float(curves.l1(curves.interpolation_change[0])),
        "grid": float(curves.l1(differences) / 8) + unresolved_mass(pdf.mean, curves.widths),
    }


def _is_large(parts: Mapping[str, float], name: str) -> bool:
    return parts[name] > max(min(parts["sampling"], _SERIOUS), _NEGLIGIBLE)


def _estimate(
    curves: StoredCurves, averages: _Averages, grid_error: float, resolved: bool
) -> DensityEstimate:
    """The band is each cell's interval for a mean, with the two local biases added in squares."""
    pdf, standard_error = averages.pdf.mean, averages.pdf.standard_error
    (interpolation_bias,) = curves.interpolation_change
    # In each cell, the expected error is E|bias + standard error·N(0, 1)|.
    l1_error = float(curves.l1(mean_absolute(interpolation_bias, standard_error))) + grid_error
    band = estimate_mean(averages.pdf, NOISELESS * pdf)
    bias = polyline_error(pdf, curves.y) + np.abs(interpolation_bias)
    cdf_at_centres = (averages.cdf[:-1] + averages.cdf[1:]) / 2
    return DensityEstimate(
        curves.y,
        pdf,
        np.maximum.accumulate(np.clip(cdf_at_centres, 0, 1)),
        standard_error,
        low=np.maximum(pdf - np.hypot(pdf - band.low, bias), 0),
        high=pdf + np.hypot(band.high - pdf, bias),
        reliable=band.reliable & (pdf > 0) & resolved,
        l1_error=min(l1_error, 2.0),  # no two densities are further apart
        width=float(np.min(curves.widths)),
        resolved=resolved,
    )
