"""What every study of the scheme shares."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from chfdm_cli.arrays import Integers
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.assumptions import equation_warnings
from chfdm_cli.problem.grid import Grid
from chfdm_cli.runner.study import Batch, Study
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.solvers.banded.stepper import StepError, Stepper, compile_solver, state_bytes
from chfdm_cli.solvers.entry_points import entry_point
from chfdm_cli.solvers.noise import GENERATOR, Sheet, group_size, groups

FEWEST_SAMPLES = 100  # with fewer, intervals cover too rarely
_CHUNK_BYTES = 40e6  # a chunk of noise, its coarser copies and its history
_TIMED_SECONDS = 0.15


def config_grid(config: Config) -> Grid:
    return Grid(config.n, config.m, config.T)


def scheme_identity(config: Config) -> dict[str, Any]:
    """All that decides a sample's path. File names depend on it, so it must never change."""
    return {
        **{name: getattr(config, name).tree.canonical() for name in ("f", "sigma", "u0")},
        **{name: getattr(config, name) for name in ("n", "m", "T", "cutoff", "seed")},
        "generator": GENERATOR,
    }


def working_bytes(grids: Sequence[Grid]) -> float:
    return _CHUNK_BYTES + sum(map(state_bytes, grids))


@dataclass(frozen=True)
class SchemeStudy(Study):
    """A study that solves the equation, a group of samples at a time."""

    generator = GENERATOR
    block = LANES

    @property
    def grids(self) -> list[Grid]:
        """Every grid that a sample is solved on."""
        return [config_grid(self.config)]

    @property
    def width(self) -> int:
        return LANES

    @property
    def group_size(self) -> int:
        return group_size(max(grid.n for grid in self.grids))

    def identity(self) -> dict[str, Any]:
        return scheme_identity(self.config)

    def warnings(self) -> list[str]:
        return equation_warnings(self.config.problem, max(grid.tau for grid in self.grids))

    def prepare(self) -> None:
        compile_solver(self.config.problem, self.width)
        entry_point("draw", self.width)
        if len(self.grids) > 1:
            entry_point("coarsen", self.width)

    def seconds_per_node_step(self) -> float:
        SchemeStudy.prepare(self)
        grid = max(self.grids, key=lambda grid: grid.node_steps)
        lanes, steps, start = np.arange(self.width), 0, time.perf_counter()
        with suppress(StepError):  # the run itself will report it
            while time.perf_counter() - start < _TIMED_SECONDS:
                stepper = Stepper(self.config.problem, grid, lanes)
                for normals in Sheet(self.config.seed, grid, pilot=True).chunks(lanes):
                    steps += len(normals)
                    stepper.advance(normals)
                    if time.perf_counter() - start > _TIMED_SECONDS:
                        break
        return (time.perf_counter() - start) / (steps * (grid.n - 1) * self.width)

    def groups(self, samples: range) -> Iterator[tuple[Integers, int]]:
        """Each group's samples, one to a lane, and how many of its lanes are not spare."""
        for place, lanes in groups(len(samples), self.group_size, self.width):
            yield samples.start + lanes, place.stop - place.start


def joined(parts: Sequence[Batch]) -> Batch:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def few_samples(count: int) -> list[str]:
    if count >= FEWEST_SAMPLES:
        return []
    return [
        f"error bars from {count} samples are unreliable. Use --samples {FEWEST_SAMPLES} or more."
    ]
