"""One level's correction, as an ordinary study.

A density's samples are too many and too large to keep one by one. So each stored row is the sum of
a few, and later rows hold more: N samples take about 4√N rows.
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
from chfdm_cli.studies.base import SchemeStudy, method_identity, scheme_identity

# Raise it whenever the levels' samples or the answer's error change, so that no older file is used.
_METHOD_REVISION = 2
_ROWS_OF_A_SIZE = 8
_NOISE_BYTES = 150e6


class LevelEstimator(ABC):
    """What a level takes from its paths.

    A row's `sums` add up its samples' corrections. Its `checks` measure errors that all
    levels share.
    """

    columns: ClassVar[dict[str, int]]  # of the two arrays

    @property
    @abstractmethod
    def solves(self) -> float:
        """For one path, in whole solves."""

    @abstractmethod
    def identity(self) -> dict[str, Any]: ...

    @abstractmethod
    def add(self, coupling: Coupling, samples: range, rows: Integers, batch: Batch) -> None:
        """Add each of the samples to its row of the batch, one after another."""

    @abstractmethod
    def correction(self, batch: Mapping[str, Floats], level: int) -> Correction:
        """From a level's first rows."""

    def work(self, coupling: Coupling) -> float:
        """Of one sample, in node-steps."""
        return self.solves * coupling.node_steps


def row_sizes(rows: int) -> Integers:
    return 1 + np.arange(rows) // _ROWS_OF_A_SIZE


def samples_in(rows: int) -> int:
    full, extra = divmod(rows, _ROWS_OF_A_SIZE)
    return (full + 1) * (_ROWS_OF_A_SIZE * full // 2 + extra)


def rows_for(samples: float) -> int:
    """The fewest that hold so many."""
    rows = max(int(math.sqrt(2 * _ROWS_OF_A_SIZE * samples)) - _ROWS_OF_A_SIZE, 1)
    while samples_in(rows) < samples:
        rows += 1
    return rows


def equation_identity(config: Config) -> dict[str, Any]:
    """The config's own grid and scheme play no part in a limit."""
    unused = {"n", "m", "T", *method_identity(config.grid.method)}
    used = {key: value for key, value in scheme_identity(config).items() if key not in unused}
    return used | {"multilevel": _METHOD_REVISION}


@dataclass(frozen=True)
class Level(SchemeStudy):
    """To the runner, each of its `rows` is a sample."""

    coupling: Coupling
    estimator: LevelEstimator
    rows: int

    kind = EVIDENCE
    axes = {"sums": ("sample", "component"), "checks": ("sample", "check")}
    setting_to_shrink = "the accuracy, with a larger --tolerance"
    in_first_release = False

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
        return Cost(
            node_steps=self.estimator.work(self.coupling) * samples_in(self.rows) / self.rows,
            stored_bytes=row_bytes,
            working_bytes=_NOISE_BYTES
            + engine_for(self.config.problem, fine).working_bytes(fine, lanes),
            reduction_bytes=3 * row_bytes * self.rows,
        )

    def prepare(self) -> None:
        """The pilot has compiled all that a level needs."""

    def seconds_per_node_step(self) -> float:
        """On one group of late samples, since the first ones take longer checks."""
        count, seconds = min(self.coupling.group_size, samples_in(self.rows)), []
        samples, rows = range(2**10, 2**10 + count), np.zeros(count, np.int64)
        for _ in range(2):  # the first may have a pilot to run
            start = time.perf_counter()
            self.estimator.add(self.coupling, samples, rows, self._empty(1))
            seconds.append(time.perf_counter() - start)
        return min(seconds) / (count * self.estimator.work(self.coupling))

    def compute(self, samples: range) -> Batch:
        summed = range(samples_in(samples.start), samples_in(samples.stop))
        rows = np.repeat(np.arange(len(samples)), row_sizes(samples.stop)[samples.start :])
        batch = self._empty(len(samples))
        self.estimator.add(self.coupling, summed, rows, batch)
        return batch

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        fine = self.coupling.finest
        return Findings({"n": fine.n, "m": fine.m, "summed": samples_in(self.rows), "warnings": []})

    def _empty(self, rows: int) -> Batch:
        return {name: np.zeros((rows, count)) for name, count in self.estimator.columns.items()}
