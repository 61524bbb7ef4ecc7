"""The noise that drives one sample up to the time t, on one grid or on several coupled ones.

This is all that conditional Monte Carlo needs to know of its caller. A *sample* is one independent
draw, and consists of one or more *paths*, all driven by that draw:

    a density on one grid     one path                                       SheetNoise
    a ladder of grids         one path on each                               SheetNoise
    a multilevel correction   a coarse path and an antithetic pair of fine   multilevel/coupling.py

A stepper advances many paths of one grid side by side, one in each *lane*.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.problem import Problem
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.solvers.noise import Sheet, group_size
from chfdm_cli.solvers.stepper import Stepper, block_width


@dataclass(frozen=True)
class CoupledNoise(ABC):
    problem: Problem
    seed: int
    grids: tuple[Grid, ...]  # the finest comes last
    t: float
    pilot: bool = False

    @abstractmethod
    def steppers(self, samples: Integers) -> list[Stepper]:
        """One for each grid, at t = 0. It holds every sample's first path, then every second."""

    @abstractmethod
    def chunks(self, samples: Integers) -> Iterator[tuple[int, Floats]]:
        """A grid's index and a few steps of its normals (step, block, cell, lane), in turn."""

    @property
    @abstractmethod
    def weights(self) -> Floats:
        """Of a sample's paths: what is estimated is Σ weight·(that path's quantity)."""

    @property
    @abstractmethod
    def group_size(self) -> int:
        """How many samples to advance together."""

    @property
    def finest(self) -> Grid:
        return self.grids[-1]

    @property
    def width(self) -> int:
        """The lanes of one block. A group of samples is padded to a multiple of this."""
        return block_width(self.finest, LANES)

    @property
    def source(self) -> str:
        """What an error message calls a sample."""
        return "pilot sample" if self.pilot else "sample"

    @cached_property
    def steps(self) -> int:
        """How many steps the finest grid takes until every grid has reached t."""
        return max(
            int(grid.in_time(self.t).upper) * (self.finest.m // grid.m) for grid in self.grids
        )

    def step_on(self, grid: Grid, finest_step: int) -> int:
        """How many steps `grid` has completed when the finest has taken so many."""
        return finest_step * grid.m // self.finest.m

    def for_pilot(self) -> Self:
        """Independent noise, so that what a pilot run chooses cannot bias the samples."""
        return replace(self, pilot=True)


@dataclass(frozen=True)
class SheetNoise(CoupledNoise):
    """One Brownian sheet, as `simulate` draws it. Coarser grids sum the finest one's increments."""

    @property
    def _sheet(self) -> Sheet:
        return Sheet(self.problem, self.seed, self.finest, self.pilot)

    def steppers(self, samples: Integers) -> list[Stepper]:
        return [self._sheet.stepper(samples, grid) for grid in self.grids]

    def chunks(self, samples: Integers) -> Iterator[tuple[int, Floats]]:
        return self._sheet.coupled(samples, self.grids, self.steps)

    @property
    def weights(self) -> Floats:
        """The law that is sought is the finest grid's."""
        return np.append(np.zeros(len(self.grids) - 1), 1.0)

    @property
    def group_size(self) -> int:
        return group_size(self.finest)


def by_path(rows_of_steppers: list[Floats], samples: int) -> Floats:
    """From an array (lane, …) for each grid's stepper, to one array (sample, path, …)."""
    rows = np.concatenate(rows_of_steppers)
    return rows.reshape(-1, samples, *rows.shape[1:]).swapaxes(0, 1)


def states_of(stepper: Stepper) -> Floats:
    """u as (lane, unknowns…)."""
    return stepper.grid.unknowns(np.moveaxis(stepper.state, -1, 0))
