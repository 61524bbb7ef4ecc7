"""The density by conditional Monte Carlo."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.estimators.conditional.cells import bends, polyline_error, unresolved_mass
from chfdm_cli.estimators.conditional.curves import conditional_moments
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.statistics.estimators import DensityEstimate, kernel_estimate
from chfdm_cli.statistics.gaussian import mean_absolute
from chfdm_cli.statistics.means import estimate_mean
from chfdm_cli.statistics.moments import RunningMoments
from chfdm_cli.studies.base import FEWEST_SAMPLES
from chfdm_cli.studies.density.averages import NOISELESS, StoredCurves
from chfdm_cli.studies.density.estimate import PROBABILITIES, DensityStudy
from chfdm_cli.studies.density.sampling import sampled_curves, sampler, sampling_cost, window_share
from chfdm_cli.studies.density.trial import trial

_NEGLIGIBLE, _SERIOUS = 1e-3, 0.1
_POOR_SPREAD = 0.3  # one sample's L¹ error, above which a kernel estimate may compete
_TRIAL_SAMPLES = 10_000
_RANKED_SAMPLES = 2**21


def _is_large(parts: Mapping[str, float], name: str) -> bool:
    return parts[name] > max(min(parts["sampling"], _SERIOUS), _NEGLIGIBLE)


@dataclass(frozen=True)
class ConditionalDensity(DensityStudy):
    start: int = 0  # the first step of the direction's window

    def identity(self) -> dict[str, Any]:
        return super().identity() | ({"window": self.start} if self.start else {})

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
        return {name: rows.ravel() for name, rows in curves.items()}

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        """On a uniform grid, unless a graded one resolves what that cannot."""
        found = self._on_grid(stored, StoredCurves(stored, self.samples))
        if _is_large(found.summary["l1_error_parts"], "grid"):
            graded = self._on_grid(stored, StoredCurves(stored, self.samples, graded=True))
            return min(found, graded, key=lambda one: one.summary["l1_error_parts"]["grid"])
        return found

    def _on_grid(self, stored: Mapping[str, Rows], curves: StoredCurves) -> Findings:
        pdf, means, cdf, variance = RunningMoments(), RunningMoments(), np.zeros(()), 0.0
        for laws in curves.laws():
            pdf.add(laws.pdfs[:, 0])
            own_means, own_variances = conditional_moments(laws.curves[0]).T
            means.add(own_means)
            cdf = cdf + laws.cdfs[:, 0].sum(axis=0) / self.samples
            variance += own_variances.sum() / self.samples
        parts = {
            "sampling": float(curves.l1(mean_absolute(0.0, pdf.standard_error))),
            "interpolation": float(curves.l1(curves.interpolation_change[0])),
            # A polyline through cell means is off by an eighth of their second difference.
            "grid": float(curves.l1(np.pad(bends(pdf.mean, curves.y)[1:-1], 1)) / 8)
            + unresolved_mass(pdf.mean, curves.cell),
        }
        # Interpolation is a bias, so it adds to the noise as a bias does.
        l1_error = (
            float(curves.l1(mean_absolute(curves.interpolation_change[0], pdf.standard_error)))
            + parts["grid"]
        )
        l1_error = min(l1_error, 2.0)  # no two densities are further apart
        warnings = [
            f"the band and the L1 error are unreliable: the {name} error ({parts[name]:.2g}) is "
            f"large, because {cause}."
            for name, cause in (
                ("interpolation", "u depends very steeply on the noise"),
                ("grid", "the law has a spike or a long tail that its grid does not resolve"),
            )
            if _is_large(parts, name)
        ]
        resolved, band = not warnings, estimate_mean(pdf, NOISELESS * pdf.mean)
        bias = polyline_error(pdf.mean, curves.y) + np.abs(curves.interpolation_change[0])
        estimate = DensityEstimate(
            curves.y,
            pdf.mean,
            np.maximum.accumulate(np.clip((cdf[:-1] + cdf[1:]) / 2, 0, 1)),
            pdf.standard_error,
            low=np.maximum(pdf.mean - np.hypot(pdf.mean - band.low, bias), 0),
            high=pdf.mean + np.hypot(band.high - pdf.mean, bias),
            reliable=band.reliable & (pdf.mean > 0) & resolved,
            l1_error=l1_error,
            width=float(np.min(curves.cell)),
            resolved=resolved,
        )
        quantiles = np.interp(PROBABILITIES, estimate.cdf, estimate.y, np.nan, np.nan)
        if not resolved or np.isnan(quantiles).any():  # the plain samples need no grid
            plain = stored["plain"][: min(self.samples, _RANKED_SAMPLES)]
            quantiles = np.quantile(plain, PROBABILITIES)
        centre = estimate_mean(means, 1e-2 * NOISELESS * math.sqrt(variance))
        share = window_share(self.config, self.grids, self.start)
        solves = round((1 - share) * self.samples + share * curves.solves)  # in whole paths
        figures = {
            "solves": solves,
            **({"window": share} if self.start else {}),
            "std": math.sqrt(variance + means.std**2),
            "l1_error_parts": parts,
        }
        warnings += self._gain_warnings(stored["plain"], parts["sampling"], solves)
        return self.findings(estimate, quantiles, centre, figures, warnings)

    def _gain_warnings(self, plain: Rows, l1_error: float, solves: int) -> list[str]:
        if self.samples < FEWEST_SAMPLES or l1_error * math.sqrt(self.samples) < _POOR_SPREAD:
            return []
        values = plain[: min(self.samples, _TRIAL_SAMPLES)]
        # A kernel estimate's error falls like the count to the power −2/5.
        rival = kernel_estimate(values).l1_error * (len(values) / solves) ** 0.4
        if rival > l1_error:
            return []
        return [
            "conditioning gains nothing here: "
            f"--method kde would reach an L1 error of about {rival:.2g} "
            f"with the same {solves:,} solves. It is biased, which this estimate is not."
        ]
