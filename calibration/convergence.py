"""The distances and orders of `density --converge`, against quadrature and larger runs."""

from collections.abc import Iterator

import numpy as np

from calibration import laws
from calibration.laws import Law
from calibration.measure import Case, Check, Coverage
from chfdm_cli.config.schema import Config
from chfdm_cli.results.findings import Findings
from chfdm_cli.studies.density.convergence import DensityConvergence

_PROBABILITIES = (0.1, 0.25, 0.5, 0.75, 0.9)


class Distances(Case):
    @property
    def axis(self) -> str:
        return "space" if "density.space" in self.settings else "time"

    def study(self, config: Config) -> DensityConvergence:
        return DensityConvergence(config, (self.axis,))

    def truth(self) -> list[Law]:
        """Each level's law, and the reference's. Quadrature needs n = 2, so it is for time only."""
        config = self.config()
        if self.axis == "time":
            return [Law.of(config, grid.m) for grid in self.study(config).ladder("time")]
        study, batch = self.large_run(200)
        variables = study.reduce(batch).variables
        return [Law(variables["space_y"].values, pdf) for pdf in variables["space_pdf"].values]

    def checks(self, findings: Findings, truth: list[Law]) -> Iterator[Check]:
        ladder, reference = findings.summary[self.axis], truth[-1]
        fitted = {}  # the true distances to which the order was fitted, by level
        y, low, high, reliable = (
            findings.variables[f"{self.axis}_{name}"].values
            for name in ("y", "difference_low", "difference_high", "difference_reliable")
        )
        nearest = np.abs(y[:, None] - reference.quantiles(_PROBABILITIES)).argmin(axis=0)
        for index, level in enumerate(ladder["levels"]):
            law, which = truth[index], f"level {index + 1}"
            distance = law.distance(reference)
            yield Coverage("distances", which, level["ci"], distance, level["reliable"])
            if entry := level["next"]:
                distance = law.distance(truth[index + 1])
                label = f"{which} to the next"
                yield Coverage("distances", label, entry["ci"], distance, entry["reliable"])
            if level["fitted"]:
                fitted[index] = distance
            for probability, near in zip(_PROBABILITIES, nearest, strict=True):
                yield Coverage(
                    "bands of differences",
                    f"{which} at {probability}",
                    (low[index, near], high[index, near]),
                    law.at(y[near]) - reference.at(y[near]),
                    reliable[index, near],
                )
        if ladder["ci"]:
            order = -np.polyfit(list(fitted), np.log2(list(fitted.values())), 1)[0]
            which = f"a fit of {len(fitted)} distances"
            yield Coverage("order", which, ladder["ci"], order, ladder["reliable"])


_TIME = {"density.time": {"m": [2, 4, 8, 16], "reference": 64}}
_SPACE = {"density.space": {"n": [4, 8, 16, 32], "reference": 64}}
_MARGINAL = {"density.space": {"n": [8, 16, 32], "reference": 64}}
_TWO_MODES = {"density.time": {"m": [16, 32, 64], "reference": 128}}
CASES = [
    Distances("Cubic, time", 512, {"n": 2} | _TIME, easy=True),
    Distances("Cubic, T = 1, time", 128, laws.SMOOTH | _TIME),
    Distances("Near the floor, space", 256, _SPACE),
    Distances("At the floor, space", 384, _MARGINAL),
    Distances("Two modes, time", 128, laws.TWO_MODES | _TWO_MODES),
]
