"""The bands, means and L1 errors of `density`, against quadrature."""

from collections.abc import Iterator

import numpy as np

from calibration import laws
from calibration.laws import Law
from calibration.measure import Case, Check, Coverage, StatedError
from chfdm_cli.config.schema import Config
from chfdm_cli.results.findings import Findings
from chfdm_cli.runner.study import Study
from chfdm_cli.studies.density.conditional import ConditionalDensity
from chfdm_cli.studies.density.smoothed import PlainDensity

_PROBABILITIES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)


class Density(Case):
    def study(self, config: Config) -> Study:
        conditional = config.density.method == "conditional"
        return ConditionalDensity(config) if conditional else PlainDensity(config)

    def truth(self) -> Law:
        return Law.of(self.config())

    def checks(self, findings: Findings, truth: Law) -> Iterator[Check]:
        summary = findings.summary
        y, pdf, low, high, reliable = (
            findings.variables[name].values
            for name in ("y", "pdf", "pdf_low", "pdf_high", "pdf_reliable")
        )
        for probability, at in zip(_PROBABILITIES, truth.quantiles(_PROBABILITIES), strict=True):
            near = np.abs(y - at).argmin()
            interval = low[near], high[near]
            yield Coverage("band", probability, interval, truth.at(y[near]), reliable[near])
        for row in (row for row in summary["quantiles"] if row["ci"]):
            which = f"{row['probability']} in the table"
            yield Coverage("band", which, row["ci"], truth.at(row["y"]), row["reliable"])
        yield Coverage("mean", "it", summary["mean_ci"], truth.mean, summary["mean_reliable"])
        if summary["method"] == "histogram":  # as steps, with a point just inside each bin's ends
            y = (y[:, None] + (y[1] - y[0]) * np.array([-0.499, 0.499])).ravel()
            pdf = pdf.repeat(2)
        error = truth.distance(Law(y, pdf))
        yield StatedError("l1_error", summary["l1_error"], error, summary["l1_error_reliable"])


class Windowed(Density):
    """Conditioned on the last quarter of the steps."""

    def study(self, config: Config) -> Study:
        return ConditionalDensity(config, start=config.m - config.m // 4)


CASES = [
    Density(
        f"{name}, {method}",
        conditional_samples if method == "conditional" else plain_samples,
        settings | {"density.method": method},
        easy,
    )
    for method in ("conditional", "kde", "histogram")
    for name, conditional_samples, plain_samples, settings, easy in (
        ("Cubic", 512, 4000, laws.SMOOTH, True),
        ("Cubic", 100, 100, laws.SMOOTH, False),
        ("Two modes", 256, 1000, laws.TWO_MODES, False),
        ("Folded", 256, 1000, laws.FOLDED, False),
        ("Heavy tail", 128, 1000, laws.HEAVY_TAIL, False),
        ("Spike", 128, 1000, laws.SPIKE, False),
    )
]
CASES.append(Windowed("Two modes, last quarter", 256, laws.TWO_MODES))
