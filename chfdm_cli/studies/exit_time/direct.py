"""Exit times by direct sampling: each path runs until the condition holds, or until T.

The condition is tested at every step. A sample stores the time at which it first held, and a few
snapshots of its observables before then. law.py turns those into the answer.
"""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from chfdm_cli.arrays import Integers
from chfdm_cli.errors import RunError
from chfdm_cli.results.findings import Findings, Rows
from chfdm_cli.runner.study import Batch, Cost, Progress
from chfdm_cli.simd.compile_cache import without_compiling
from chfdm_cli.solvers.driver import Driver
from chfdm_cli.solvers.noise import Sheet, groups
from chfdm_cli.solvers.observables import Observer
from chfdm_cli.solvers.stepper import StepError
from chfdm_cli.solvers.tracker import NEVER, Snapshots, Stop
from chfdm_cli.studies.base import joined
from chfdm_cli.studies.exit_time.condition import ExitStudy
from chfdm_cli.studies.exit_time.law import ExitLaw, snapshot_steps
from chfdm_cli.studies.exit_time.reach import alone, changing_terms

# Samples in a batch, unless a group is smaller. A block of 16 lanes runs until its last path has
# left, which for exponential times takes 3.4 times the steps that they need. Four blocks, which
# merge as they empty, take 1.8 times. On a small plane, as many share the cost of each step's test.
_FEWEST_TOGETHER = 64
_TRIAL_SECONDS = 1.0  # of processor time, for a forecast
_REDUCTION_COPIES = 4  # of what is stored


@dataclass(frozen=True)
class DirectExits(ExitStudy):
    takes_a_start_for_each_sample = True

    @property
    def axes(self) -> Mapping[str, tuple[str, ...]]:
        return {"exit_time": ("sample",), "snapshots": ("sample", "snapshot", "observable")}

    @property
    def steps(self) -> int:
        return self.config.m

    @property
    def width(self) -> int:
        return super().block

    @property
    def block(self) -> int:
        return min(self.group_size, _FEWEST_TOGETHER)

    def cost(self) -> Cost:
        """Its work is that of paths which never leave."""
        stored = 8 * (1 + len(snapshot_steps(0, self.steps)) * len(self.when.terms))
        reduction = _REDUCTION_COPIES * stored * self.samples
        return replace(super().cost(), stored_bytes=stored, reduction_bytes=reduction)

    def prepare(self) -> None:
        super().prepare()
        t, u = next(self.starts())
        self.condition()(u[None, None], np.array([[t]]))  # which compiles its integrands

    def compute(self, samples: range) -> Batch:
        parts = []
        for lanes, used in self.groups(samples):
            rows, _ = self._advance(lanes, used, None, self.steps)
            parts.append(rows)
        return joined(parts)

    def compute_stage(
        self, samples: range, after: Progress | None, steps: int
    ) -> tuple[Batch, Progress | None]:
        ((_, lanes),) = groups(len(samples), len(samples), self.width)
        return self._advance(samples.start + lanes, len(samples), after, steps)

    def _advance(
        self, lanes: Integers, used: int, after: Progress | None, steps: int
    ) -> tuple[Batch, Progress | None]:
        """One group, as `compute_stage` does. Its rows all come with its last stage."""
        sheet = self.sheet(self.config.grid)
        driver, stop, snapshots = self._driver(sheet, lanes, after)
        try:
            driver.run(sheet, lanes, driver.stepper.step + steps, drop_stopped=True)
            if not driver.finished and (saved := driver.save()) is not None:
                self._refuse_undefined(stop, lanes)
                return {}, Progress(driver.stepper.step, saved)
            driver.run(sheet, lanes)  # a user's scheme whose memory cannot be saved goes on to T
        except StepError:
            if driver.can_drop:
                raise
            # The path that failed may have left before, and only a path alone can be ended then.
            return joined([self._alone(sheet, lanes[[lane]]) for lane in range(used)]), None
        return self._rows(stop, snapshots, lanes[:used]), None

    def _alone(self, sheet: Sheet, sample: Integers) -> Batch:
        driver, stop, snapshots = self._driver(sheet, sample)
        while not driver.finished:
            driver.run(sheet, sample, driver.stepper.step + 1)
        return self._rows(stop, snapshots, sample)

    def _driver(
        self, sheet: Sheet, lanes: Integers, after: Progress | None = None
    ) -> tuple[Driver, Stop, Snapshots]:
        problem, grid, stepper = sheet.problem, sheet.grid, sheet.stepper(lanes)
        stop = Stop(grid, range(self.steps + 1), self.condition())
        terms = changing_terms(self.when, problem, grid) or self.when.terms
        observer = Observer(problem, grid, [alone(term) for term in terms])
        snapshots = Snapshots(snapshot_steps(stepper.step, self.steps), observer, (len(terms),))
        resume_from = None if after is None else (after.step, after.solver_state)
        return Driver(stepper, [stop, snapshots], resume_from), stop, snapshots

    def _rows(self, stop: Stop, snapshots: Snapshots, samples: Integers) -> Batch:
        """Of the group's first lanes, which hold these samples. Any others repeat the last."""
        self._refuse_undefined(stop, samples)
        steps = stop.step[: len(samples)]
        times = np.where(steps == NEVER, np.nan, self.config.tau * steps)
        return {"exit_time": times, "snapshots": snapshots.values[: len(samples)]}

    def _refuse_undefined(self, stop: Stop, lanes: Integers) -> None:
        """A path also stops where the condition is NaN, and that is no exit."""
        (stopped,) = np.nonzero(stop.step[: len(lanes)] != NEVER)
        if not len(stopped):
            return
        t = self.config.tau * stop.step[stopped]
        holds = stop.measure(stop.u[stopped, None], t[:, None])[:, 0]
        if np.isnan(holds).any():
            first = np.isnan(holds).argmax()
            raise self.undefined(int(lanes[stopped[first]]), t[first])

    def seconds_per_node_step(self) -> float:
        """Of the work in `cost`, most of which is never done if the paths leave early."""
        return without_compiling(self._seconds_per_path) / self.config.grid.node_steps

    def _seconds_per_path(self) -> float:
        """From a pilot. Its paths that are still inside are taken to leave at the rate so far."""
        sheet = self.sheet(self.config.grid, pilot=True)
        lanes, _ = next(self.groups(range(min(self.block, self.samples))))
        driver, stop, _ = self._driver(sheet, lanes)
        first, start = driver.stepper.step, time.thread_time()
        with suppress(RunError):  # the run itself will report it
            while not driver.finished and time.thread_time() - start < _TRIAL_SECONDS:
                step = driver.stepper.step
                driver.run(sheet, lanes, step + 1 + (step - first) // 2, drop_stopped=True)
        seconds, step = time.thread_time() - start, driver.stepper.step
        taken = max(1, int(np.sum(np.minimum(stop.step, step) - first)))
        exits, further = int(np.sum(stop.step != NEVER)), float(self.steps - step)
        if exits:
            further = -math.expm1(-further * exits / taken) * taken / exits
        return seconds * (1 + (len(lanes) - exits) * further / taken) / len(lanes)

    def reduce(self, stored: Mapping[str, Rows]) -> Findings:
        config, (start, _) = self.config, next(self.starts())
        first_step = round(start / config.tau)
        times, snapshots = (stored[name][: self.samples] for name in ("exit_time", "snapshots"))
        law = ExitLaw(times, snapshots, config.tau, first_step, config.m, self.is_autonomous)
        summary = self.summary_head() | law.summary()
        if notes := self.notes().get("notes", []) + law.notes():
            summary["notes"] = notes
        summary["warnings"] = self.warnings() + law.warnings()
        return Findings(summary, law.curves())
