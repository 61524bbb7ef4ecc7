"""One level of multilevel Monte Carlo, as an ordinary study that samples its correction Qₗ − Qₗ₋₁.

So the runner gives each level a file, and resumes, extends and distributes it like any other study.

A density's samples are too many and too large to store one by one. So each stored *row* is the sum
of a few: the first 8 rows have one sample each, the next 8 have two, and so on. N samples then take
about 4√N rows, which still show their variance, and a longer run begins with the same rows.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import Config
from chfdm_cli.estimators.multilevel.correction import Correction
from chfdm_cli.estimators.multilevel.coupling import Coupling
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.results.layout import EVIDENCE
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.solvers.stepper import engine_for
from chfdm_cli.studies.base import SchemeStudy
from chfdm_cli.studies.identity import method_identity, scheme_identity

# Raise it whenever the levels' samples or the answer's error change, so that no older file is used.
_METHOD_REVISION = 2
_ROWS_OF_A_SIZE = 8
_NOISE_BYTES = 150e6  # an allowance for a worker's chunks of noise and their copies
_FIRST_TIMED_SAMPLE = 2**10  # the first samples also fill `checks`, so they are slower


class LevelEstimator(ABC):
    """Turns a level's coupled paths into samples of its correction, for one quantity of interest.

    It fills two arrays (row, column). `sums` adds up each row's samples. `checks` holds extra
    measurements on some of them, from which the quantity estimates the errors that all levels
    share, such as those of interpolation or quadrature.
    """

    columns: ClassVar[dict[str, int]]  # how many each of the two arrays has
    variates: ClassVar[int] = 0  # so many of the last columns of `sums` are control variates

    @property
    @abstractmethod
    def solves(self) -> float:
        """How many times each path is solved, counted in whole paths."""

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """All of its settings that decide the samples, as JSON."""

    @abstractmethod
    def add(self, coupling: Coupling, samples: range, rows: Integers, batch: Batch) -> None:
        """Add the k-th of the samples to row `rows[k]` of the batch.

        They must be added in order, so that no bit depends on where the batches are cut.
        """

    @abstractmethod
    def correction(self, batch: Mapping[str, Floats], level: int) -> Correction:
        """The mean and its error, from all of a level's rows so far."""

    def work(self, coupling: Coupling) -> float:
        """Of one sample, in node-steps. A node-step is one step of one unknown."""
        return self.solves * coupling.node_steps


def row_sizes(rows: int) -> Integers:
    """How many samples each of the first rows adds up."""
    return 1 + np.arange(rows) // _ROWS_OF_A_SIZE


def samples_in(rows: int) -> int:
    """The sum of `row_sizes`."""
    complete_sizes, extra_rows = divmod(rows, _ROWS_OF_A_SIZE)
    in_complete_sizes = _ROWS_OF_A_SIZE * complete_sizes * (complete_sizes + 1) // 2
    return in_complete_sizes + extra_rows * (complete_sizes + 1)


def rows_for(samples: float) -> int:
    """The fewest rows that hold so many samples. The search starts just under them."""
    rows = max(int(math.sqrt(2 * _ROWS_OF_A_SIZE * samples)) - _ROWS_OF_A_SIZE, 1)
    while samples_in(rows) < samples:
        rows += 1
    return rows


def equation_identity(config: Config) -> dict[str, Any]:
    """What names a file's equation. The config's own grid and scheme play no part in a limit."""
    unused = {"n", "m", "T", *method_identity(config.grid.method)}
    used = {key: value for key, value in scheme_identity(config).items() if key not in unused}
    return used | {"multilevel": _METHOD_REVISION}


@dataclass(frozen=True)
class Level(SchemeStudy):
    """To the runner, each of its `rows` is a sample."""

    coupling: Coupling
    estimator: LevelEstimator
    rows: int

    kind = EVIDENCE  # the kind of any file whose samples only support another file's answer
    axes = {"sums": ("sample", "component"), "checks": ("sample", "check")}
    setting_to_shrink = "the accuracy, with a larger --tolerance"

    @property
    def samples(self) -> int:
        return self.rows

    @property
    def grids(self) -> list[Grid]:
        return list(self.coupling.grids)

    @property
    def block(self) -> int:
        return self.coupling.width

    def identity(self) -> dict[str, Any]:
        grids = [[grid.n, grid.m, grid.T] for grid in self.grids]
        return equation_identity(self.config) | self.estimator.identity() | {"level": grids}

    def warnings(self) -> list[str]:
        return []

    def cost(self) -> Cost:
        fine, solves = self.coupling.finest, math.ceil(self.estimator.solves)
        row_bytes = 8 * sum(self.estimator.columns.values())
        lanes = len(self.coupling.weights) * solves * self.block
        problem = self.config.problem
        solver_bytes = engine_for(problem, fine).working_bytes(problem, fine, lanes)
        return Cost(
            node_steps=self.estimator.work(self.coupling) * samples_in(self.rows) / self.rows,
            stored_bytes=row_bytes,
            working_bytes=_NOISE_BYTES + solver_bytes,
            reduction_bytes=3 * row_bytes * self.rows,  # the rows, and two temporary copies
        )

    def prepare(self) -> None:
        """The pilot has compiled all that a level needs."""

    def seconds_per_node_step(self) -> float:
        count = min(self.coupling.group_size, samples_in(self.rows))
        samples = range(_FIRST_TIMED_SAMPLE, _FIRST_TIMED_SAMPLE + count)
        rows, seconds = np.zeros(count, np.int64), []
        for _ in range(2):  # the first may have a pilot to run
            start = time.perf_counter()
            self.estimator.add(self.coupling, samples, rows, self._empty(1))
            seconds.append(time.perf_counter() - start)
        return min(seconds) / (count * self.estimator.work(self.coupling))

    def compute(self, rows: range) -> Batch:
        summed = range(samples_in(rows.start), samples_in(rows.stop))
        row_of_each = np.repeat(np.arange(len(rows)), row_sizes(rows.stop)[rows.start :])
        batch = self._empty(len(rows))
        self.estimator.add(self.coupling, summed, row_of_each, batch)
        return batch

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        """Only a label. The search reads the rows itself."""
        fine = self.coupling.finest
        return Findings({"n": fine.n, "m": fine.m, "summed": samples_in(self.rows), "warnings": []})

    def _empty(self, rows: int) -> Batch:
        return {name: np.zeros((rows, count)) for name, count in self.estimator.columns.items()}
