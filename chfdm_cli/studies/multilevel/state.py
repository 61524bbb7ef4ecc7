"""Where a multilevel Monte Carlo run stands: its estimate and whole error, from the samples so far.

    error = a 95% bound on the sampling error and the finest level's bias + Σ shared errors.

The first part follows from the levels' corrections (extrapolation.py). The *shared* errors are
those that every level makes alike, so that the corrections cannot show them. The quantity of
interest measures them in other ways.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.estimators.multilevel.correction import Correction
from chfdm_cli.estimators.multilevel.extrapolation import Limit, extrapolate
from chfdm_cli.problem.grid import Grid
from chfdm_cli.studies.multilevel.design import Design
from chfdm_cli.studies.multilevel.quantity import Estimator

_LEAST_VARIANCE_SHARE = 0.1  # a level with less of the estimate's may have heavy tails; empirical


@dataclass(frozen=True)
class State(Generic[Estimator]):
    design: Design[Estimator]
    # These have an entry for each level.
    rows: tuple[int, ...]  # how many are stored, each the sum of a few samples (level.py)
    corrections: tuple[Correction, ...]
    checks: tuple[Floats, ...]  # (row, check), from which the quantity finds its shared errors

    @property
    def grids(self) -> list[Grid]:
        return [self.design.hierarchy.grid(level) for level in range(len(self.rows))]

    @property
    def counts(self) -> Integers:
        """The samples of each level."""
        return np.array([correction.count for correction in self.corrections])

    @cached_property
    def limit(self) -> Limit:
        return extrapolate(self.corrections, self.design.hierarchy.rates)

    @cached_property
    def shared_errors(self) -> dict[str, float]:
        return self.design.quantity.shared_errors(self)

    @property
    def error(self) -> float:
        return self.limit.error + sum(self.shared_errors.values())

    @property
    def error_parts(self) -> dict[str, float]:
        """Each source alone. The error is at least the largest, and at most their sum."""
        return {
            "sampling": self.limit.estimate.sampling_bound,
            "discretisation": self.limit.bias,
            **self.shared_errors,
        }

    @property
    def heavy_tailed(self) -> list[int]:
        """The levels whose variance a few samples decide, and which matter to the error."""
        errors = [correction.error.sum() for correction in self.corrections]
        variances = (self.limit.estimate.weights * errors) ** 2
        return [
            level
            for level, correction in enumerate(self.corrections)
            if not correction.reliable
            and variances[level] > _LEAST_VARIANCE_SHARE * variances.sum()
        ]
