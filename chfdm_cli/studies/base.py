"""What every study of the scheme shares."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.schema import Config
from chfdm_cli.problem.cautions import has_one_solution, problem_warnings
from chfdm_cli.problem.drift import barriers, drift_tree
from chfdm_cli.problem.excursion import excursion
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.method import Method
from chfdm_cli.problem.problem import Problem
from chfdm_cli.runner.study import Batch, Cost, Progress, Study
from chfdm_cli.schemes.own import OwnScheme
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.simd.compile_cache import without_compiling
from chfdm_cli.solvers.noise import GENERATOR, Sheet, group_size, groups
from chfdm_cli.solvers.stepper import StepError, block_width, engine_for
from chfdm_cli.solvers.trace import path_trace
from chfdm_cli.studies.spectrum import spectrum_warnings

FEWEST_SAMPLES = 100  # with fewer, intervals cover too rarely
_CHUNK_BYTES = 40e6  # a chunk of noise, its coarser copies and its history
# A line's u is clear of barriers if, with so many standard deviations of noise, its gap from them
# is at least this share of its size. File names depend on both.
_CLEAR_DEVIATIONS, _CLEAR_GAP = 10, 1e-3
_PAPERS = {
    **{"equation": "cahn-hilliard", "length": np.pi, "boundary": "dirichlet", "dimension": 1},
    **{"kappa": 1, "mobility": 1, "noise": "white"},
}


def scheme_identity(config: Config) -> dict[str, Any]:
    """All that decides a sample's path. File names depend on it, so it must never change.

    A setting that has the paper's value is left out, so a new one leaves older names as they are.
    """
    return {
        **{name: getattr(config, name).tree.canonical() for name in ("f", "sigma", "u0")},
        **{name: getattr(config, name) for name in ("n", "m", "T", "cutoff", "seed")},
        **{name: value for name in _PAPERS if (value := getattr(config, name)) != _PAPERS[name]},
        **({"spectrum": config.spectrum.canonical()} if config.spectrum else {}),
        **method_identity(config.grid.method),
        "generator": GENERATOR,
    }


def method_identity(method: Method) -> dict[str, Any]:
    scheme = method.scheme
    name = "own" if isinstance(scheme, OwnScheme) else scheme.name
    found = {
        "scheme": scheme != Method().scheme and name,
        "stabilisation": method.stabilisation,
        "laplacian": method.spectral and "spectral",
    }
    return {key: value for key, value in found.items() if value}


def noise_identity(problem: Problem, grids: Sequence[Grid]) -> dict[str, Any]:
    """Keeps samples apart from those of releases that gave the kick no `kick_factors`."""
    if any(problem.kick_factors(grid) is not None for grid in grids):
        return {"divergence": "spectral"}
    return {}


def barrier_identity(problem: Problem, grids: Sequence[Grid]) -> dict[str, Any]:
    """Keeps samples apart from those of releases whose implicit step could stick at a barrier."""
    if any(_could_stick(problem, grid) for grid in grids):
        return {"barriers": "checked"}
    return {}


@lru_cache(maxsize=128)
def _could_stick(problem: Problem, grid: Grid) -> bool:
    ends = barriers(drift_tree(problem)) if grid.method.scheme.implicit_share else ()
    if not ends:
        return False
    # If a step has several solutions, the search for one may visit the barriers.
    if grid.dimension > 1 or grid.method.spectral or not has_one_solution(problem, grid):
        return True
    u = excursion(problem, grid, _CLEAR_DEVIATIONS).points
    return any(end.gap(u).min() < _CLEAR_GAP * np.abs(u).max() for end in ends)


def working_bytes(problem: Problem, grids: Sequence[Grid], solves: int = 1) -> float:
    """`solves` is how many times each sample is solved at once."""
    samples = solves * min(map(group_size, grids))
    return _CHUNK_BYTES + sum(
        engine_for(problem, grid).working_bytes(grid, samples) for grid in grids
    )


def seconds_per_step(config: Config, grid: Grid, trial: float = 0.15) -> float:
    """For one sample, noise included. It is measured now, in this thread's own processor time."""
    return without_compiling(lambda: _seconds_per_step(config, grid, trial))


def _seconds_per_step(config: Config, grid: Grid, trial: float) -> float:
    sheet = Sheet(config.problem, config.seed, grid, pilot=True)
    lanes = np.arange(group_size(grid))
    sheet.stepper(lanes)  # its constants are worked out only once
    steps, start = 0, time.thread_time()
    with suppress(StepError):  # the run itself will report it
        while time.thread_time() - start < trial:
            stepper = sheet.stepper(lanes)
            for normals in sheet.chunks(lanes):
                steps += len(normals)
                stepper.advance(normals)
                if time.thread_time() - start > trial:
                    break
    return (time.thread_time() - start) / (steps * len(lanes))


@dataclass(frozen=True)
class SchemeStudy(Study):
    """A study that solves the equation, a group of samples at a time."""

    generator = GENERATOR

    @property
    def grids(self) -> list[Grid]:
        """Every grid that a sample is solved on."""
        return [self.config.grid]

    @property
    def finest_grids(self) -> list[Grid]:
        """Those on which the answer rests. Any others are coarse on purpose."""
        return [max(self.grids, key=lambda grid: grid.n)]

    @property
    def block(self) -> int:
        return block_width(self.config.grid, LANES)

    @property
    def width(self) -> int:
        return self.block

    @property
    def group_size(self) -> int:
        return min(map(group_size, self.grids))

    def sheet(self, grid: Grid, pilot: bool = False) -> Sheet:
        return Sheet(self.config.problem, self.config.seed, grid, pilot)

    def identity(self) -> dict[str, Any]:
        problem, grids = self.config.problem, self.grids
        corrections = noise_identity(problem, grids) | barrier_identity(problem, grids)
        return scheme_identity(self.config) | corrections

    def warnings(self) -> list[str]:
        problem = self.config.problem
        coarsest = min(self.finest_grids, key=lambda grid: grid.n)
        return problem_warnings(problem, self.grids) + spectrum_warnings(problem, coarsest)

    def notes(self) -> dict[str, list[str]]:
        """For the summary: what the reader should know, although nothing is amiss."""
        notes = self.config.problem.noise.notes(self.config.grid)
        return {"notes": notes} if notes else {}

    def prepare(self) -> None:
        """Compile here, not in the threads. A step's own faults are for the run to report."""
        lanes = np.arange(self.width)
        for grid in {grid.method: grid for grid in reversed(self.grids)}.values():
            self.sheet(grid).stepper(lanes)
        next(self.sheet(self.grids[0]).chunks(lanes, 1))

    def seconds_per_node_step(self) -> float:
        grid = max(self.grids, key=lambda grid: grid.node_steps)
        return seconds_per_step(self.config, grid) * grid.m / grid.node_steps

    def own_scheme_grids(self) -> list[Grid]:
        grids = dict.fromkeys(self.grids)
        return [grid for grid in grids if isinstance(grid.method.scheme, OwnScheme)]

    def trace(self, grid: Grid, samples: range, after: Progress | None, steps: int) -> Floats:
        start, solver_state = (after.step, after.solver_state) if after else (0, None)
        return path_trace(self.sheet(grid), samples, range(start, start + steps), solver_state)

    def groups(self, samples: range) -> Iterator[tuple[Integers, int]]:
        """Each group's samples, one to a lane, and how many of its lanes are not spare."""
        for place, lanes in groups(len(samples), self.group_size, self.width):
            yield samples.start + lanes, place.stop - place.start


@dataclass(frozen=True)
class Conclusion(SchemeStudy):
    """A result that is drawn from other studies' results, and solves nothing itself."""

    def cost(self) -> Cost:
        return Cost(node_steps=0, stored_bytes=0, working_bytes=0)

    def prepare(self) -> None:
        """There is nothing to compile."""

    def compute(self, samples: range) -> Batch:
        return {}


def joined(parts: Sequence[Batch]) -> Batch:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def few_samples(count: int) -> list[str]:
    if count >= FEWEST_SAMPLES:
        return []
    return [
        f"error bars from {count} samples are unreliable. Use --samples {FEWEST_SAMPLES} or more."
    ]
