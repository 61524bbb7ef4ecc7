"""What the studies behind verify's own claims share."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.results.layout import EVIDENCE
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.solvers.driver import Driver
from chfdm_cli.solvers.stepper import Stepper
from chfdm_cli.solvers.tracker import Store
from chfdm_cli.statistics.bootstrap import Bootstrap, Interval
from chfdm_cli.statistics.moments import slices
from chfdm_cli.statistics.slopes import fitted_order
from chfdm_cli.studies.base import SchemeStudy, joined
from chfdm_cli.studies.costs import working_bytes
from chfdm_cli.studies.scales import without_noise
from chfdm_cli.studies.verify.measurement import Measurement, point
from chfdm_cli.studies.verify.rules import NOISE_UNRESOLVED, STEP_TOLERANCE, Verdict

_STORED_BYTES = 400  # no study here keeps more than fifty numbers of a sample
_FEWEST_COSTLY_SAMPLES = 256


def resolving_cells(time: float) -> int:
    """The coarsest grid that resolves time^(1/4), the distance over which noise has spread.

    That is 16 cells for a time of 1/4 or more. For the cost's sake it is at most 32 times as many.
    """
    return 16 * min(32, math.ceil((0.25 / time) ** 0.25))


def thinned(samples: int, factor: int) -> int:
    """A share of a large count, for samples that cost more and vary less."""
    return max(min(samples, _FEWEST_COSTLY_SAMPLES), samples // factor)


@dataclass(frozen=True)
class Evidence(SchemeStudy):
    """A study for one family of claims. It takes its sample count and its x from strong_order."""

    kind = EVIDENCE
    setting_to_shrink = "n or m, or choose other claims with --only"
    family: ClassVar[str]  # as in `Claim.family`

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
            node_steps=sum(grid.node_steps for grid in self.grids),
            stored_bytes=_STORED_BYTES,
            working_bytes=working_bytes(self.config.problem, self.grids),
        )

    def compute(self, samples: range) -> Batch:
        batches = []
        for lanes, used in self.groups(samples):
            batches.append({name: rows[:used] for name, rows in self.group_rows(lanes).items()})
        return joined(batches)

    @abstractmethod
    def group_rows(self, lanes: Integers) -> Batch:
        """What one group of samples stores, with a row for each lane."""

    @abstractmethod
    def measure(self, stored: Mapping[str, Rows]) -> dict[str, Measurement]:
        """Each of the family's claims, by its name."""

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        claims = {name: one.to_json() for name, one in self.measure(stored).items()}
        return Findings({"claims": claims, "warnings": self.warnings()})

    def states(self, problem: Problem, grid: Grid, times: Floats, lanes: Integers) -> Floats:
        """u as (lane, time, node)."""
        store = Store(grid, times)
        Driver(Stepper(problem, grid, lanes), [store]).run(self.sheet(grid), lanes)
        return store.values()

    def noise_free(self, problem: Problem, grid: Grid, times: Floats) -> Floats:
        """u as (time, node) for σ = 0. It is smooth, and left in it would hide a faint noise."""
        return np.array(self.states(without_noise(problem), grid, times, np.arange(self.width))[0])

    def qualified(self, measurement: Measurement, size_of_u: float) -> Measurement:
        """Say if the points are lost in the solver's tolerance, or if the grids end before T."""
        if min(one.y for one in measurement.points) <= STEP_TOLERANCE * size_of_u:
            return Measurement(NOISE_UNRESOLVED)
        end = self.grids[0].T
        if end < self.config.T:
            note = f"measured up to t = {end:.3g}, where the grids can resolve f"
            return measurement.noting(note)
        return measurement

    def moment(self, rows: Rows, power: float) -> Floats:
        """Bootstrap replicates of (E|·|^power)^(1/power). The first is the estimate itself."""
        return Bootstrap(self.samples).power_means(lambda: slices(rows, self.samples), power)

    def exponent(
        self,
        x: Sequence[float],
        replicates: Floats,
        rule: Callable[[Interval], Verdict],
        falling: bool = False,
    ) -> Measurement:
        """Judge p in y ≈ C·xᵖ, or if `falling` in y ≈ C·x⁻ᵖ, from replicates (resample, x) of y."""
        bootstrap, orders = Bootstrap(self.samples), fitted_order(x, replicates)
        exponents = orders if falling else -orders
        interval = bootstrap.interval(exponents)
        points = [
            point(at, y[0], bootstrap.positive_interval(y))
            for at, y in zip(x, replicates.T, strict=True)
        ]
        measured = float(exponents[0]) if np.isfinite(exponents[0]) else None
        return Measurement(rule(interval), measured, interval, points)
