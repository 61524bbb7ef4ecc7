"""`SchemeStudy`, the class from which an experiment that solves the equation starts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from chfdm_cli.arrays import Floats, Integers
from chfdm_cli.config.identity import keys_identity
from chfdm_cli.config.schema import SAMPLE_KEYS
from chfdm_cli.errors import InputError
from chfdm_cli.problem.cautions import problem_warnings
from chfdm_cli.problem.grid import Grid
from chfdm_cli.registry import EXPERIMENTS
from chfdm_cli.runner.study import Batch, Cost, Progress, Study
from chfdm_cli.schemes.own import OwnScheme
from chfdm_cli.simd.blocks import LANES
from chfdm_cli.solvers.driver import solver_part
from chfdm_cli.solvers.general.engine import GeneralEngine
from chfdm_cli.solvers.noise import GENERATOR, Sheet, group_size, groups
from chfdm_cli.solvers.stepper import block_width, engine_for
from chfdm_cli.solvers.trace import path_trace
from chfdm_cli.studies.continuation import (
    interpolation_notes,
    missing_wall_warnings,
    refuse_beyond_start,
)
from chfdm_cli.studies.costs import seconds_per_step, working_bytes
from chfdm_cli.studies.identity import (
    barrier_identity,
    noise_identity,
    scheme_identity,
)
from chfdm_cli.studies.spectrum import spectrum_warnings

FEWEST_SAMPLES = 100  # with fewer, intervals cover too rarely


@dataclass(frozen=True)
class SchemeStudy(Study):
    """A study that solves the equation, a group of samples at a time.

    A subclass needs four things. This one estimates the mean of the largest value of u at T:

        @dataclass(frozen=True)
        class Peak(SchemeStudy):
            kind = "peak"  # as in the registry. Its files are named peak-….h5.
            axes = {"peak": ("sample",)}  # of each array that `compute` returns

            def compute(self, samples: range) -> Batch:
                sheet, parts = self.sheet(self.config.grid), []
                for lanes, used in self.groups(samples):
                    stepper = sheet.stepper(lanes)
                    for normals in sheet.chunks(lanes):
                        stepper.advance(normals)
                    u = stepper.state.reshape(-1, len(lanes))  # (node, lane)
                    parts.append({"peak": u.max(axis=0)[:used]})
                return joined(parts)

            def reduce(self, stored: Mapping[str, Rows]) -> Findings:
                peaks = stored["peak"][: self.samples]
                return Findings({"mean": float(peaks.mean()), "warnings": self.warnings()}, {})

    The rest has defaults. Its experiment's section of the config gives the sample count, and joins
    the identity that names its file. Override

    - `grids`, if it solves on any grid but the config's;
    - `identity`, adding to this one, if anything but the config decides its numbers;
    - `cost`, if it stores more than one number a sample in an array.

    `sheet.stepper` starts each sample from u₀, its random parameters or a `start`. A start that all
    samples share at t = 0 suits every study. The other two sorts are refused, unless it says that
    it takes them.
    """

    generator = GENERATOR
    setting_to_shrink = "n or m"
    # True if each sample is one path that starts where `sheet.stepper` puts that sample's index.
    takes_a_start_for_each_sample: ClassVar[bool] = False
    # True if it also allows for a first step that is not 0, and solves on the config's grid alone.
    goes_on_from_a_result: ClassVar[bool] = False

    @property
    def section_name(self) -> str | None:
        """The config's section for this study: that of the experiment which writes its kind."""
        if self.kind == "ensemble":
            return "save"
        for experiment in EXPERIMENTS:
            if experiment.has_section and self.kind in experiment.kinds:
                return experiment.name
        return None

    @property
    def samples(self) -> int:
        """The count in its section if there is one, and otherwise the config's."""
        name = self.section_name
        if name and f"{name}.samples" in SAMPLE_KEYS:
            return getattr(self.config, name).samples or self.config.samples
        return self.config.samples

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
    def efficient_batch(self) -> int:
        """A step on a line in NumPy is mostly Python's overhead, which a whole group shares."""
        problem = self.config.problem
        in_numpy = any(engine_for(problem, grid) is GeneralEngine for grid in self.grids)
        return self.group_size if in_numpy and self.config.dimension == 1 else self.block

    @property
    def width(self) -> int:
        """The lanes of a block. A group is padded with spare lanes to whole blocks."""
        return self.block

    @property
    def group_size(self) -> int:
        """How many samples advance together."""
        return min(map(group_size, self.grids))

    def sheet(self, grid: Grid, pilot: bool = False) -> Sheet:
        """The noise on a grid. A pilot's is independent of the samples'."""
        self.refuse_unsupported()  # a pilot may solve before the runner has asked
        return Sheet(self.config.problem, self.config.seed, grid, pilot)

    def refuse_unsupported(self) -> None:
        start = self.config.start
        if start is None or not self.config.problem.starts_at_random:
            return
        if start.time and not self.goes_on_from_a_result:
            raise InputError(
                f"start: {start} is an earlier result, and only `simulate` goes on from one. To "
                "begin at t = 0 from one of its states, save that as a .npy file."
            )
        if not self.takes_a_start_for_each_sample:
            raise InputError(
                f"start: {start} has a row for each sample, which this experiment cannot use. "
                "Give one start for all samples, without that first axis."
            )
        refuse_beyond_start(self.config, self.samples)

    def identity(self) -> dict[str, Any]:
        problem, grids = self.config.problem, self.grids
        identity = scheme_identity(self.config)
        identity |= noise_identity(problem, grids)
        identity |= barrier_identity(problem, grids)
        if name := self.section_name:
            section = keys_identity(getattr(self.config, name), self.config)
            identity |= {f"{name}.{key}": value for key, value in section.items()}
        return identity

    def cost(self) -> Cost:
        """Of one solve on each grid, and of one float64 in each array."""
        return Cost(
            node_steps=sum(grid.node_steps for grid in self.grids),
            stored_bytes=8 * len(self.axes),
            working_bytes=working_bytes(self.config.problem, self.grids),
        )

    def warnings(self) -> list[str]:
        problem = self.config.problem
        coarsest = min(self.finest_grids, key=lambda grid: grid.n)
        warnings = problem_warnings(problem, self.grids) + spectrum_warnings(problem, coarsest)
        return warnings + missing_wall_warnings(self.config)

    def notes(self) -> dict[str, list[str]]:
        """For the summary: what the reader should know, although nothing is amiss."""
        notes = self.config.problem.noise.notes(self.config.grid) + interpolation_notes(self.config)
        return {"notes": notes} if notes else {}

    def prepare(self) -> None:
        """Compile here, not in the threads. A step's own faults are for the run to report."""
        lanes = np.arange(self.width)
        first_of_each_method = {grid.method: grid for grid in reversed(self.grids)}
        for grid in first_of_each_method.values():
            self.sheet(grid).stepper(lanes)
        sheet = self.sheet(self.grids[0])
        next(sheet.chunks(lanes, sheet.first_step + 1))  # the generator's kernel

    def seconds_per_node_step(self) -> float:
        grid = max(self.grids, key=lambda grid: grid.node_steps)
        return seconds_per_step(self.config, grid, self.samples) * grid.m / grid.node_steps

    def own_scheme_grids(self) -> list[Grid]:
        distinct = dict.fromkeys(self.grids)
        return [grid for grid in distinct if isinstance(grid.method.scheme, OwnScheme)]

    def trace(self, grid: Grid, samples: range, after: Progress | None, steps: int) -> Floats:
        taken, solver_state = (after.step, solver_part(after.solver_state)) if after else (0, None)
        start = self.config.problem.first_step(grid) + taken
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
    """The batches of consecutive samples, as one."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def few_samples(count: int) -> list[str]:
    """A warning, if there are too few for error bars."""
    if count >= FEWEST_SAMPLES:
        return []
    return [
        f"error bars from {count} samples are unreliable. Use --samples {FEWEST_SAMPLES} or more."
    ]
