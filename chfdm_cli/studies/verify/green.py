"""The four claims on the discrete Green functions, which depend on no setting and no sample.

`exact/green.py` gives two errors on each grid: that of G, and that of its Laplacian.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.exact.green import space_errors, time_errors
from chfdm_cli.problem.grid import papers_grid
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.statistics.slopes import fitted_order, local_orders
from chfdm_cli.studies.verify.claims import PREDICTED
from chfdm_cli.studies.verify.evidence import Evidence
from chfdm_cli.studies.verify.measurement import Measurement, point
from chfdm_cli.studies.verify.rules import rate_at_least

_HORIZON = 1.0  # the integrals grow with it, and have all but settled by then
_POINTS = (math.pi / 2, math.pi / 3, math.pi / 6)  # a node, and two points between nodes
_CELLS, _STEPS = (16, 32, 64, 128, 256), (128, 256, 512, 1024, 2048)
_CELLS_FOR_TIME = 128


@dataclass(frozen=True)
class Green(Evidence):
    family = "green"
    axes = dict.fromkeys(("space", "time"), ("sample", "level", "estimate"))

    @property
    def samples(self) -> int:
        return 1

    @property
    def width(self) -> int:
        return 1

    def identity(self) -> dict[str, Any]:
        return {"family": self.family}

    def warnings(self) -> list[str]:
        return []

    def cost(self) -> Cost:
        return Cost(node_steps=0, stored_bytes=160, working_bytes=150e6)

    def prepare(self) -> None:
        """There is nothing to compile."""

    def group_rows(self, lanes: Integers) -> Batch:
        # Each is (point, level, estimate). The worst point's errors make the one sample.
        space = [[space_errors(papers_grid(n, 1, _HORIZON), x) for n in _CELLS] for x in _POINTS]
        time = [
            [time_errors(papers_grid(_CELLS_FOR_TIME, m, _HORIZON), x) for m in _STEPS]
            for x in _POINTS
        ]
        return {
            "space": np.max(space, axis=0, keepdims=True),
            "time": np.max(time, axis=0, keepdims=True),
        }

    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]:
        measurements = {}
        for axis, sizes in (("space", _CELLS), ("time", _STEPS)):
            of_g, of_laplacian = stored[axis][0].T
            for name, errors in (
                (f"green-{axis}", of_g),
                (f"green-{axis}-laplacian", of_laplacian),
            ):
                measurements[name] = _measurement(sizes, errors, PREDICTED[name])
        return measurements


def _measurement(sizes: tuple[int, ...], errors: Floats, predicted: float) -> Measurement:
    """Nothing is sampled, so the interval is the range of the local orders."""
    local = local_orders(sizes, errors)
    interval = [float(local.min()), float(local.max())]
    order, points = float(fitted_order(sizes, errors)), list(map(point, sizes, errors))
    return Measurement(rate_at_least(interval, predicted), order, interval, points)
