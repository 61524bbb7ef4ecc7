"""What the studies behind verify's own claims share."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import Config
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.results.layout import EVIDENCE
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.statistics.bootstrap import Bootstrap, Interval
from chfdm_cli.statistics.moments import slices
from chfdm_cli.statistics.slopes import fitted_order
from chfdm_cli.studies.base import SchemeStudy, joined, working_bytes
from chfdm_cli.studies.verify.claims import Measurement, point
from chfdm_cli.studies.verify.rules import Verdict

_STORED_BYTES = 400  # no study here keeps more than fifty numbers of a sample


def resolving_cells(config: Config) -> int:
    """The coarsest grid that resolves T^(1/4), the distance over which noise has spread by T."""
    return 16 * min(32, math.ceil((0.25 / config.T) ** 0.25))


@dataclass(frozen=True)
class Evidence(SchemeStudy):
    kind = EVIDENCE
    setting_to_shrink = "n or m, or choose other claims with --only"
    family: ClassVar[str]  # the start of its claims' names

    @property
    def samples(self) -> int:
        return self.config.strong_order.samples

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"family": self.family, "x": self.config.strong_order.x}

    def cost(self) -> Cost:
        return Cost(
            sum(grid.node_steps for grid in self.grids), _STORED_BYTES, working_bytes(self.grids)
        )

    def compute(self, samples: range) -> Batch:
        return joined(
            [
                {name: rows[:used] for name, rows in self.group_rows(lanes).items()}
                for lanes, used in self.groups(samples)
            ]
        )

    @abstractmethod
    def group_rows(self, lanes: Integers) -> Batch: ...

    @abstractmethod
    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]: ...

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        claims = {name: asdict(measurement) for name, measurement in self.measure(stored).items()}
        return Findings({"claims": claims, "warnings": []})

    def moment(self, rows: Rows, power: float) -> Floats:
        """Replicates of (E|·|^power)^(1/power)."""
        return Bootstrap(self.samples).power_means(lambda: slices(rows, self.samples), power)

    def exponent(
        self,
        x: Sequence[float],
        replicates: Floats,
        rule: Callable[[Interval], Verdict],
        sign: int = 1,
    ) -> Measurement:
        """Judge p in y ≈ C·xᵖ, or in y ≈ C·x⁻ᵖ if `sign` is −1."""
        bootstrap, exponents = Bootstrap(self.samples), -sign * fitted_order(x, replicates)
        interval = bootstrap.interval(exponents)
        points = [
            point(at, y[0], bootstrap.positive_interval(y))
            for at, y in zip(x, replicates.T, strict=True)
        ]
        measured = float(exponents[0]) if np.isfinite(exponents[0]) else None
        return Measurement(measured, interval, *rule(interval), points)
