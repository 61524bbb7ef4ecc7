"""The means of `simulate`, against closed forms and quadrature."""

from collections.abc import Iterator

import numpy as np

from calibration import laws
from calibration.measure import Case, Check, Coverage
from chfdm_cli.config.schema import Config
from chfdm_cli.results.findings import Findings
from chfdm_cli.studies.ensemble import Ensemble
from tests import oracles


class Means(Case):
    def study(self, config: Config) -> Ensemble:
        return Ensemble(config)

    def truth(self) -> list[float]:
        config = self.config()
        grid = config.grid
        if grid.n == 2:  # one unknown, whose law comes from quadrature
            return [laws.Law.of(config).mean]
        points = oracles.interior(grid.n)
        return [oracles.linear_law(grid.n, grid.m, grid.T, x)[0] for x in points]

    def checks(self, findings: Findings, truth: list[float]) -> Iterator[Check]:
        low, high, reliable = (
            findings.variables[f"u_mean_{name}"].values[-1, 1:-1]
            for name in ("low", "high", "reliable")
        )
        for node in np.arange(len(truth)):
            interval = low[node], high[node]
            yield Coverage("mean", f"node {node + 1}", interval, truth[node], reliable[node])


CASES = [
    Means(name, samples, settings | {"save.paths": 0}, easy, seeds=1000)
    for name, samples, settings, easy in (
        ("Linear", 100, {"f": "-u", "sigma": 1}, True),
        ("Cubic", 1000, laws.SMOOTH, True),
        ("Cubic", 5, laws.SMOOTH, False),
        ("Two modes", 100, laws.TWO_MODES, False),
        ("A rare second mode", 200, laws.RARE_MODE, False),
        ("Skewed", 200, laws.SKEWED, False),
        ("Heavy tail", 200, laws.HEAVY_TAIL, False),
        ("Heavy tail", 4000, laws.HEAVY_TAIL, False),
        ("Spike", 1000, laws.SPIKE, False),
    )
]
