"""The result that every estimator of one density gives: conditional, kernel or histogram.

Its arrays are the density, the distribution function and a pointwise 95% band, on points y. Its
summary has the law's mean and quantiles, the L¹ error, and the exact law if the problem is linear.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.exact.linear import LinearCase
from chfdm_cli.results.findings import Array, Findings, Variable, coordinate
from chfdm_cli.statistics.estimators import DensityEstimate
from chfdm_cli.statistics.gaussian import normal_pdf
from chfdm_cli.statistics.means import MeanEstimate
from chfdm_cli.studies.base import FEWEST_SAMPLES, SchemeStudy, few_samples
from chfdm_cli.studies.density.target import density_time, refuse_without_density

PROBABILITIES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)  # of the quantiles in the summary


def density_arrays(estimate: DensityEstimate) -> dict[str, Variable]:
    curves: dict[str, Array] = {
        "pdf": estimate.pdf,
        "cdf": estimate.cdf,
        "pdf_standard_error": estimate.standard_error,
        "pdf_low": estimate.low,
        "pdf_high": estimate.high,
        "pdf_reliable": estimate.reliable.astype(np.int8),
    }
    arrays = coordinate("y", estimate.y)
    for name, curve in curves.items():
        arrays[name] = Variable(("y",), curve)
    return arrays


def quantile_rows(estimate: DensityEstimate, quantiles: Floats) -> list[dict[str, Any]]:
    """The density and its band at each of the `quantiles`, which are those of `PROBABILITIES`."""
    rows = []
    for probability, y in zip(PROBABILITIES, quantiles.tolist(), strict=True):
        pdf, band, reliable = estimate.at_quantile(y)
        rows.append(
            {"probability": probability, "y": y, "pdf": pdf, "ci": band, "reliable": reliable}
        )
    return rows


@dataclass(frozen=True)
class DensityStudy(SchemeStudy):
    """Every method stores each sample's `plain` u(t, x). stored_curves.py has the other arrays."""

    kind = "density"
    axes = {
        "plain": ("sample",),
        "node_count": ("sample",),
        "node_z": ("node",),
        "node_u": ("node",),
    }
    setting_to_shrink = "n or m"
    takes_a_start_for_each_sample = True

    def __post_init__(self) -> None:
        self.refuse_unsupported()
        refuse_without_density(self.config)

    @property
    def samples(self) -> int:
        return self.config.density.samples

    def identity(self) -> dict[str, Any]:
        return super().identity() | self._target()

    def warnings(self) -> list[str]:
        return super().warnings() + few_samples(self.samples)

    def findings(
        self,
        estimate: DensityEstimate,
        quantiles: Floats,
        mean: MeanEstimate,
        entries: dict[str, Any],
        warnings: list[str],
    ) -> Findings:
        """`quantiles` are those of `PROBABILITIES`, and `entries` are the method's own."""
        config, enough = self.config, self.samples >= FEWEST_SAMPLES
        estimate = replace(estimate, reliable=estimate.reliable & enough)
        variables, rows = density_arrays(estimate), quantile_rows(estimate, quantiles)
        summary = {
            **self._target(),
            "samples": self.samples,
            "mean": float(mean.mean),
            "mean_standard_error": float(mean.std) / self.samples**0.5,
            **mean.entry(prefix="mean_"),
            **entries,
            "l1_error": estimate.l1_error,
            "l1_error_reliable": estimate.resolved and enough,
            "quantiles": rows,
        }
        warnings = self.warnings() + warnings
        doubted = [f"{row['probability']:.0%}" for row in rows if row["ci"] and not row["reliable"]]
        if enough and estimate.resolved and doubted:  # otherwise a wider warning covers it
            warnings.append(self._band_warning(doubted))
        if enough:
            warnings += mean.warnings("the mean")
        if linear := LinearCase.of(config.problem, config.grid):
            exact_mean, std = linear.law(config.grid, density_time(config), *config.density.place)
            variables["exact_pdf"] = Variable(("y",), normal_pdf(estimate.y, exact_mean, std))
            summary["exact"] = {"mean": exact_mean, "std": std}
        return Findings({**summary, **self.notes(), "warnings": warnings}, variables)

    def _band_warning(self, quantiles: list[str]) -> str:
        if self.config.density.method == "conditional":
            cause = "a few samples decide the density there. Use more samples"
        else:
            cause = (
                "the density bends too sharply there for this smoothing. Use more samples, or "
                "--method conditional"
            )
        noun = "quantile" if len(quantiles) == 1 else "quantiles"
        return f"the band is unreliable at the {', '.join(quantiles)} {noun}: {cause}."

    def _target(self) -> dict[str, Any]:
        """Where, when and by which method."""
        return {
            **self.config.density.coordinates,
            "t": density_time(self.config),
            "method": self.config.density.method,
        }
