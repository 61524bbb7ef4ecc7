"""What the three estimators of one density share."""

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

PROBABILITIES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)


def density_arrays(estimate: DensityEstimate) -> dict[str, Variable]:
    curves: dict[str, Array] = {
        "pdf": estimate.pdf,
        "cdf": estimate.cdf,
        "pdf_standard_error": estimate.standard_error,
        "pdf_low": estimate.low,
        "pdf_high": estimate.high,
        "pdf_reliable": estimate.reliable.astype(np.int8),
    }
    return coordinate("y", estimate.y) | {
        name: Variable(("y",), curve) for name, curve in curves.items()
    }


def quantile_rows(estimate: DensityEstimate, quantiles: Floats) -> list[dict[str, Any]]:
    return [
        {"probability": probability, "y": y}
        | dict(zip(("pdf", "ci", "reliable"), estimate.at_quantile(y), strict=True))
        for probability, y in zip(PROBABILITIES, quantiles.tolist(), strict=True)
    ]


@dataclass(frozen=True)
class DensityStudy(SchemeStudy):
    kind = "density"
    axes = {
        "plain": ("sample",),
        "node_count": ("sample",),
        "node_z": ("node",),
        "node_u": ("node",),
    }
    setting_to_shrink = "n or m"

    def __post_init__(self) -> None:
        refuse_without_density(self.config)

    @property
    def samples(self) -> int:
        return self.config.density.samples

    def identity(self) -> dict[str, Any]:
        return super().identity() | self._question()

    def warnings(self) -> list[str]:
        return super().warnings() + few_samples(self.samples)

    def findings(
        self,
        estimate: DensityEstimate,
        quantiles: Floats,
        centre: MeanEstimate,
        figures: dict[str, Any],
        warnings: list[str],
    ) -> Findings:
        """`quantiles` are those of `PROBABILITIES`, and `centre` estimates the law's mean."""
        config, enough = self.config, self.samples >= FEWEST_SAMPLES
        estimate = replace(estimate, reliable=estimate.reliable & enough)
        variables, rows = density_arrays(estimate), quantile_rows(estimate, quantiles)
        summary = self._question() | {
            "samples": self.samples,
            "mean": float(centre.mean),
            "mean_standard_error": float(centre.std) / self.samples**0.5,
            **centre.entry(prefix="mean_"),
            **figures,
            "l1_error": estimate.l1_error,
            "l1_error_reliable": estimate.resolved and enough,
            "quantiles": rows,
        }
        doubted = [f"{row['probability']:.0%}" for row in rows if row["ci"] and not row["reliable"]]
        if enough and estimate.resolved and doubted:
            warnings = [*warnings, self._band_warning(doubted)]
        warnings = warnings + (centre.warnings("the mean") if enough else [])
        if linear := LinearCase.of(config.problem, config.grid):
            mean, std = linear.law(config.grid, density_time(config), *config.density.place)
            variables["exact_pdf"] = Variable(("y",), normal_pdf(estimate.y, mean, std))
            summary["exact"] = {"mean": mean, "std": std}
        return Findings(
            summary | self.notes() | {"warnings": self.warnings() + warnings}, variables
        )

    def _band_warning(self, quantiles: list[str]) -> str:
        cause = (
            "a few samples decide the density there. Use more samples"
            if self.config.density.method == "conditional"
            else "the density bends too sharply there for this smoothing. Use more samples, or "
            "--method conditional"
        )
        places = ", ".join(quantiles) + " quantile" + "s" * (len(quantiles) > 1)
        return f"the band is unreliable at the {places}: {cause}."

    def _question(self) -> dict[str, Any]:
        return {
            **self.config.density.coordinates,
            "t": density_time(self.config),
            "method": self.config.density.method,
        }
