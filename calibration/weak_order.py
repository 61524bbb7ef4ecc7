"""`weak-order`, against closed forms of the linear case and quadrature on one node."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from calibration import laws
from calibration.measure import Case, Check, Coverage
from chfdm_cli.config.schema import Config
from chfdm_cli.results.findings import Findings
from chfdm_cli.studies.weak_order.study import WeakOrder
from tests.dense import Dense

_LINEAR = {"f": "-u", "sigma": 1}
_TIME = {"weak_order.time": {"m": [2, 4, 8, 16], "reference": 64}}
_SPACE = {"weak_order.space": {"n": [2, 4, 8], "reference": 32}}
_MEAN = {"weak_order.of": "at(pi/2)"}


class Weak(Case):
    @property
    def axis(self) -> Any:
        return "space" if "weak_order.space" in self.settings else "time"

    def study(self, config: Config) -> WeakOrder:
        return WeakOrder(config, (self.axis,))

    def truth(self) -> list[float]:
        """Each level's mean, and then the reference's."""
        config = self.config()
        grids = self.study(config).ladder(self.axis)
        if config.grid.n == 2:  # one unknown, whose law comes from quadrature
            return [laws.Law.of(config, grid.m).mean for grid in grids]
        means, kinds = [], {key: getattr(config, key) for key in ("boundary", "noise", "scheme")}
        for grid in grids:
            model = Dense(grid.n, grid.m, grid.T, f=np.negative, **kinds)
            mean, covariance = model.linear_law(np.sin(model.x))
            means.append(model.h * (mean @ mean + np.trace(covariance)))
        return means

    def checks(self, findings: Findings, truth: list[float]) -> Iterator[Check]:
        ladder, steps = findings.summary[self.axis], -np.diff(truth)
        reference = ladder["reference"]
        yield Coverage("reference's mean", "it", reference["ci"], truth[-1], reference["reliable"])
        for k, level in enumerate(ladder["levels"]):
            yield Coverage(
                "error", f"level {k}", level["ci"], truth[k] - truth[-1], level["reliable"]
            )
            if step := level["next"]:
                yield Coverage("error", f"step {k}", step["ci"], steps[k], step["reliable"])
        if fitted := [k for k, level in enumerate(ladder["levels"]) if level["fitted"]]:
            order = -np.polyfit(fitted, np.log2(np.abs(steps[fitted])), 1)[0]
            yield Coverage("order", "it", ladder["ci"], order, ladder["reliable"])


CASES = [
    Weak(name, samples, settings, easy, seeds=400)
    for name, samples, settings, easy in (
        (
            "Linear, time",
            2000,
            _LINEAR | _TIME | {"boundary": "periodic", "noise": "conservative"},
            True,
        ),
        ("Cubic, time", 4000, laws.SMOOTH | _TIME | _MEAN, True),
        ("Linear, time, near the noise", 300, _LINEAR | _TIME | {"scheme": "semi-implicit"}, False),
        ("Linear, space, near the noise", 1000, _LINEAR | _SPACE, False),
        ("Linear, time", 30, _LINEAR | _TIME, False),
        (
            "Two modes",
            1000,
            laws.TWO_MODES | {"weak_order.time": {"m": [8, 16, 32], "reference": 128}} | _MEAN,
            False,
        ),
        ("Skewed", 1000, laws.SKEWED | _TIME | _MEAN, False),
        ("Heavy tail", 1000, laws.HEAVY_TAIL | _TIME | _MEAN, False),
    )
]
