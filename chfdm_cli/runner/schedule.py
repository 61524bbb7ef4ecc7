"""Hands out a plan's work in pieces whose size follows the measured pace. No bit depends on it."""

from collections import deque
from collections.abc import Iterator

from chfdm_cli.runner.checkpoints import Checkpoints
from chfdm_cli.runner.machine import release_memory
from chfdm_cli.runner.plan import SMALLEST_NODE_STEPS, Plan, gaps
from chfdm_cli.runner.replay import RecordKeeper
from chfdm_cli.runner.study import STAGE_BYTES, Progress
from chfdm_cli.runner.tasks import Outcome, Stage, Task

_BATCH_SECONDS = 0.5  # which is what a kill can cost each worker
# A stage ends by storing its state, and the next starts by restoring it, so stages are longer.
_STAGE_SECONDS, _FEWEST_STEPS = 2.5, 8


class Schedule(Iterator[Task]):
    """It may have more to give after it has run out, since a finished stage frees the next."""

    def __init__(self, plan: Plan, checkpoints: Checkpoints, keeper: RecordKeeper | None) -> None:
        self._plan, self._checkpoints, self._keeper = plan, checkpoints, keeper
        self._stops = keeper.stops if keeper else []  # a stage must end at each of these steps
        self._interrupted = deque(plan.begun)
        self._waiting: deque[tuple[range, Progress]] = deque()
        self._fresh = deque(
            part
            for gap in plan.missing
            for part in gaps(gap, [samples for samples in plan.begun if samples.start in gap])
        )
        self._pace = SMALLEST_NODE_STEPS / _BATCH_SECONDS  # node-steps a second, until measured

    def __next__(self) -> Task:
        if self._waiting:
            return self._stage(*self._waiting.popleft())
        if self._interrupted:
            samples = self._interrupted.popleft()
            return self._stage(samples, self._checkpoints.progress(samples))
        if not self._fresh:
            raise StopIteration
        gap, cost = self._fresh.popleft(), self._plan.cost
        work = max(SMALLEST_NODE_STEPS, self._pace * _BATCH_SECONDS)
        samples = gap[: self._plan.samples_for(work, cost.bytes_of(gap.start))]
        if self._stops:
            samples = samples[: self._plan.study.block]
        if rest := gap[len(samples) :]:
            self._fresh.appendleft(rest)
        stage, steps = self._stage(samples, None), self._plan.study.steps
        too_large = len(samples) * cost.bytes_of(gap.start) > STAGE_BYTES
        return stage if steps > 1 and (too_large or stage.steps < steps) else samples

    def finish(self, task: Task, outcome: Outcome) -> float:
        """Store the outcome, and return how many samples' worth of work it is."""
        if self._keeper:
            self._keeper.note(task, outcome.progress)
        if isinstance(task, Stage):
            self._checkpoints.save_stage(task.samples, task.after, outcome.rows, outcome.progress)
            steps = self._plan.study.steps
            stop = outcome.progress.step if outcome.progress else steps
            done = len(task.samples) * (stop - (task.after.step if task.after else 0)) / steps
            if outcome.progress:
                self._waiting.append((task.samples, outcome.progress))
            release_memory()
        else:
            self._checkpoints.save(task, outcome.rows)
            done = len(task)
        self._pace = done * self._plan.cost.node_steps / max(outcome.seconds, 1e-6)
        return done

    def _stage(self, samples: range, after: Progress | None) -> Stage:
        each = len(samples) * max(self._plan.cost.node_steps, 1) / self._plan.study.steps
        work = max(SMALLEST_NODE_STEPS, self._pace * _STAGE_SECONDS)
        steps, start = max(_FEWEST_STEPS, int(work / each)), after.step if after else 0
        to_stops = [stop - start for stop in self._stops if stop > start]
        return Stage(samples, min([steps, *to_stops]), after)
