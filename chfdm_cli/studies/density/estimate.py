"""What the three estimators of one density share."""

from dataclasses import dataclass
from typing import Any

from chfdm_cli.exact.linear import LinearCase
from chfdm_cli.results.findings import Findings, Variable, coordinate
from chfdm_cli.statistics.estimators import DensityEstimate
from chfdm_cli.statistics.gaussian import normal_pdf
from chfdm_cli.studies.base import SchemeStudy, config_grid, few_samples
from chfdm_cli.studies.density.target import density_time, refuse_without_density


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
        self, estimate: DensityEstimate, figures: dict[str, Any], warnings: list[str]
    ) -> Findings:
        config = self.config
        curves = {
            "pdf": estimate.pdf,
            "cdf": estimate.cdf,
            "pdf_standard_error": estimate.standard_error,
        }
        summary = self._question() | {
            "samples": self.samples,
            **figures,
            "l1_error": estimate.l1_error,
        }
        if linear := LinearCase.of(config.problem):
            mean, std = linear.law(config_grid(config), density_time(config), config.density.x)
            curves["exact_pdf"] = normal_pdf(estimate.y, mean, std)
            summary["exact"] = {"mean": mean, "std": std}
        variables = coordinate("y", estimate.y) | {
            name: Variable(("y",), curve) for name, curve in curves.items()
        }
        return Findings(summary | {"warnings": self.warnings() + warnings}, variables)

    def _question(self) -> dict[str, Any]:
        return {
            "x": self.config.density.x,
            "t": density_time(self.config),
            "method": self.config.density.method,
        }
