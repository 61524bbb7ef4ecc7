"""One level's correction, as an ordinary study.

A density's samples are too many and too large to keep one by one. So each stored row is the sum of
a few, and later rows hold more: N samples take about 4√N rows.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.grid import Grid
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.results.layout import EVIDENCE
from chfdm_cli.runner.study import Batch, Cost
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.solvers.noise import groups
from chfdm_cli.solvers.stepper import block_width, engine_for
from chfdm_cli.studies.base import SchemeStudy, method_identity, scheme_identity
from chfdm_cli.studies.limit.coupling import Coupling

_ROWS_OF_A_SIZE = 8
_STATE_VALUES = 2**17  # in a group: enough to hide Python's share, few enough to stay in the cache
_NOISE_BYTES = 120e6


class Summand(ABC):
    """What is taken from each path."""

    columns: ClassVar[int]
    controls: ClassVar[int] = 0  # so many last columns have mean zero

    @property
    @abstractmethod
    def solves(self) -> float:
        """For one path, in whole solves."""

    @abstractmethod
    def identity(self) -> dict[str, Any]: ...

    @abstractmethod
    def add(self, coupling: Coupling, lanes: Integers, rows: Integers, sums: Floats) -> None:
        """Add the first lanes' corrections to these rows of `sums`, one after another."""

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
    return {key: value for key, value in scheme_identity(config).items() if key not in unused}


def lane_groups(grid: Grid, solves: float, samples: Sequence[int]) -> list[tuple[slice, Integers]]:
    width = block_width(grid, LANES)
    blocks = _STATE_VALUES / (2 * solves * math.prod(grid.shape) * width)
    size = width * int(np.clip(blocks, 1, 128))
    return [(place, samples[0] + lanes) for place, lanes in groups(len(samples), size, width)]


@dataclass(frozen=True)
class Level(SchemeStudy):
    coupling: Coupling
    summand: Summand
    rows: int

    kind = EVIDENCE
    axes = {"sums": ("sample", "component")}
    setting_to_shrink = "the accuracy, with a larger --tolerance"

    @property
    def samples(self) -> int:
        return self.rows

    @property
    def grids(self) -> list[Grid]:
        return self.coupling.grids

    @property
    def block(self) -> int:
        return block_width(self.coupling.fine, LANES)

    def identity(self) -> dict[str, Any]:
        grids = [[grid.n, grid.m, grid.T] for grid in self.grids]
        return equation_identity(self.config) | self.summand.identity() | {"level": grids}

    def warnings(self) -> list[str]:
        return []

    def cost(self) -> Cost:
        fine, solves = self.coupling.fine, math.ceil(self.summand.solves)
        return Cost(
            node_steps=self.summand.work(self.coupling) * samples_in(self.rows) / self.rows,
            stored_bytes=8 * self.summand.columns,
            working_bytes=_NOISE_BYTES
            + engine_for(fine).working_bytes(fine, 3 * solves * self.block),
            reduction_bytes=3 * 8 * self.summand.columns * self.rows,
        )

    def prepare(self) -> None:
        """The pilot has compiled all that a level needs."""

    def seconds_per_node_step(self) -> float:
        _, lanes = lane_groups(self.coupling.fine, self.summand.solves, range(2**10))[0]
        sums, seconds = np.zeros((1, self.summand.columns)), []
        for _ in range(2):  # the first may have a pilot to run
            start = time.perf_counter()
            self.summand.add(self.coupling, lanes, np.zeros_like(lanes), sums)
            seconds.append(time.perf_counter() - start)
        return min(seconds) / (len(lanes) * self.summand.work(self.coupling))

    def compute(self, samples: range) -> Batch:
        own = range(samples_in(samples.start), samples_in(samples.stop))
        rows = np.repeat(np.arange(len(samples)), row_sizes(samples.stop)[samples.start :])
        sums = np.zeros((len(samples), self.summand.columns))
        for place, lanes in lane_groups(self.coupling.fine, self.summand.solves, own):
            self.summand.add(self.coupling, lanes, rows[place], sums)
        return {"sums": sums}

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        fine = self.coupling.fine
        return Findings({"n": fine.n, "m": fine.m, "summed": samples_in(self.rows), "warnings": []})
