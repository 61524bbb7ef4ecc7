"""What the studies behind verify's own claims share."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.results.layout import EVIDENCE
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.solvers.noise import Sheet
from chfdm_cli.solvers.recorder import Probe, Recorder
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.statistics.bootstrap import Bootstrap, Interval
from chfdm_cli.statistics.moments import slices
from chfdm_cli.statistics.slopes import fitted_order
from chfdm_cli.studies.base import SchemeStudy, joined, working_bytes
from chfdm_cli.studies.scales import without_noise
from chfdm_cli.studies.verify.claims import Measurement, point
from chfdm_cli.studies.verify.rules import NOISE_UNRESOLVED, STEP_TOLERANCE, Verdict

_STORED_BYTES = 400  # no study here keeps more than fifty numbers of a sample
_FEWEST_COSTLY_SAMPLES = 256


def resolving_cells(time: float) -> int:
    """The coarsest grid that resolves time^(1/4), the distance over which noise has spread."""
    return 16 * min(32, math.ceil((0.25 / time) ** 0.25))


def thinned(samples: int, factor: int) -> int:
    """A share of a large count, for samples that cost more and vary less."""
    return max(min(samples, _FEWEST_COSTLY_SAMPLES), samples // factor)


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

    def grids_identity(self) -> dict[str, Any]:
        """For the identity of a study whose grids follow the problem's scales."""
        return {"grids": [[grid.n, grid.m, grid.T] for grid in self.grids]}

    def cost(self) -> Cost:
        return Cost(
            sum(grid.node_steps for grid in self.grids),
            _STORED_BYTES,
            working_bytes(self.config.problem, self.grids),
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
        return Findings({"claims": claims, "warnings": self.warnings()})

    def states(self, problem: Problem, grid: Grid, times: Floats, lanes: Integers) -> Floats:
        """u as (lane, time, node)."""
        recorder = Recorder(Stepper(problem, grid, lanes), Probe(grid, times, grid.nodes))
        for normals in Sheet(self.config.problem, self.config.seed, grid).chunks(lanes):
            recorder.advance(normals)
        return recorder.values()

    def noise_free(self, problem: Problem, grid: Grid, times: Floats) -> Floats:
        """u as (time, node) for σ = 0. It is smooth, and left in it would hide a faint noise."""
        return np.array(self.states(without_noise(problem), grid, times, np.arange(self.width))[0])

    def qualified(self, found: Measurement, size: float) -> Measurement:
        """Say if the grids end before T, or if the points are lost in a u of this size."""
        if min(y for _, y, *_ in found.points) <= STEP_TOLERANCE * size:
            return Measurement(None, None, *NOISE_UNRESOLVED)
        if (end := self.grids[0].T) < self.config.T:
            return found.noting(f"measured up to t = {end:.3g}, where the grids can resolve f")
        return found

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
