"""The four claims on the discrete Green functions, which depend on no setting and no sample."""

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
from chfdm_cli.studies.verify.claims import CLAIMS, Measurement, point
from chfdm_cli.studies.verify.evidence import Evidence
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
        predicted = {claim.name: claim.predicted for claim in CLAIMS}
        return {
            name: _measurement(sizes, errors, predicted[name])
            for axis, sizes in (("space", _CELLS), ("time", _STEPS))
            for name, errors in zip(
                (f"green-{axis}", f"green-{axis}-laplacian"), stored[axis][0].T, strict=True
            )
        }


def _measurement(sizes: tuple[int, ...], errors: Floats, predicted: float) -> Measurement:
    """Nothing is sampled, so the interval is the range of the local orders."""
    local = local_orders(sizes, errors)
    interval = [float(local.min()), float(local.max())]
    points = list(map(point, sizes, errors))
    return Measurement(
        float(fitted_order(sizes, errors)), interval, *rate_at_least(interval, predicted), points
    )
