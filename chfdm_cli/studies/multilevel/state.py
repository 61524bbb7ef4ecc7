"""What so many samples of each level show: the estimate, and its whole error."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic

from chfdm_cli.arrays import Floats
from chfdm_cli.estimators.multilevel.correction import Correction
from chfdm_cli.estimators.multilevel.extrapolation import Limit, extrapolate
from chfdm_cli.problem.grid import Grid
from chfdm_cli.studies.multilevel.design import Design
from chfdm_cli.studies.multilevel.quantity import Estimator

_MATTERS = 0.1  # a level's share of the estimate's variance


@dataclass(frozen=True)
class State(Generic[Estimator]):
    design: Design[Estimator]
    rows: tuple[int, ...]  # of each level
    corrections: tuple[Correction, ...]
    checks: tuple[Floats, ...]

    @property
    def grids(self) -> list[Grid]:
        return [self.design.hierarchy.grid(level) for level in range(len(self.rows))]

    @cached_property
    def limit(self) -> Limit:
        return extrapolate(self.corrections, self.design.hierarchy.rates)

    @cached_property
    def shared_errors(self) -> dict[str, float]:
        return self.design.quantity.shared_errors(self)

    @property
    def error_parts(self) -> dict[str, float]:
        seen = {"sampling": self.limit.estimate.noise, "discretisation": self.limit.bias}
        return seen | self.shared_errors

    @property
    def error(self) -> float:
        """A 95% bound."""
        return self.limit.error + sum(self.shared_errors.values())

    @property
    def heavy(self) -> list[int]:
        """The levels that matter to the error, and whose own a few samples decide."""
        shares = (self.limit.estimate.weights * [c.error.sum() for c in self.corrections]) ** 2
        return [
            index
            for index, level in enumerate(self.corrections)
            if not level.reliable and shares[index] > _MATTERS * shares.sum()
        ]
