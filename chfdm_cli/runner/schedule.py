"""Cuts a plan's missing samples into tasks, and checkpoints each when it comes back.

Tasks are cut only as workers ask for them, so that their size can follow the speed at which the
last one ran. No bit of the result depends on where the cuts fall.
"""

from collections import deque
from collections.abc import Iterator

from chfdm_cli.runner.checkpoints import Checkpoints
from chfdm_cli.runner.machine import release_memory
from chfdm_cli.runner.plan import Plan, gaps
from chfdm_cli.runner.record_keeper import RecordKeeper
from chfdm_cli.runner.study import STAGE_BYTES, Progress
from chfdm_cli.runner.tasks import Outcome, Stage, Task

_SHORTEST_SECONDS = 1e-6  # a coarse clock may say that a task took no time


class Schedule(Iterator[Task]):
    """Unlike most iterators it may have more after it has run out: a stage frees the next one."""

    def __init__(self, plan: Plan, checkpoints: Checkpoints, keeper: RecordKeeper | None) -> None:
        """There is a `keeper` if the scheme is a user's."""
        self._plan, self._checkpoints, self._keeper = plan, checkpoints, keeper
        self._stops = keeper.stops if keeper else []  # a stage must end at each of these steps
        # Three queues, in the order in which they are served, so that few states are in memory.
        self._between_stages: deque[tuple[range, Progress]] = deque()
        self._interrupted = deque(plan.begun)  # by the end of an earlier run
        self._unstarted: deque[range] = deque()
        for gap in plan.missing:
            begun = [samples for samples in plan.begun if samples.start in gap]
            self._unstarted.extend(gaps(gap, begun))
        # In node-steps a second. Until it is measured, this gives the smallest batches.
        self._speed = plan.pacing.fewest_node_steps / plan.pacing.batch_seconds

    def __next__(self) -> Task:
        if self._between_stages:
            samples, progress = self._between_stages.popleft()
            return self._stage(samples, progress)
        if self._interrupted:
            samples = self._interrupted.popleft()
            return self._stage(samples, self._checkpoints.resume(samples))
        if self._unstarted:
            return self._first_task(self._cut_batch())
        raise StopIteration

    def finish(self, task: Task, outcome: Outcome) -> float:
        """Store the outcome, and return how many samples' worth of work it is."""
        if self._keeper:
            self._keeper.note(task, outcome.progress)
        if isinstance(task, Stage):
            done = self._finish_stage(task, outcome)
        else:
            self._checkpoints.save(task, outcome.rows)
            done = len(task)
        self._speed = done * self._plan.cost.node_steps / max(outcome.seconds, _SHORTEST_SECONDS)
        return done

    def _finish_stage(self, stage: Stage, outcome: Outcome) -> float:
        self._checkpoints.save_stage(stage.samples, stage.after, outcome.rows, outcome.progress)
        release_memory()
        steps = self._plan.study.steps
        if outcome.progress is None:
            stop = steps
        else:
            stop = outcome.progress.step
            self._between_stages.append((stage.samples, outcome.progress))
        return len(stage.samples) * (stop - stage.start) / steps

    def _cut_batch(self) -> range:
        plan, gap = self._plan, self._unstarted.popleft()
        if self._stops:  # the scheme's record stores these samples' states, so keep them few
            size = plan.study.block
        else:
            work = self._node_steps_in(plan.pacing.batch_seconds)
            size = plan.samples_for(work, plan.cost.bytes_of(gap.start))
        if rest := gap[size:]:
            self._unstarted.appendleft(rest)
        return gap[:size]

    def _first_task(self, samples: range) -> Task:
        """The whole batch, or its first stage if it is too long or too large for one."""
        steps = self._plan.study.steps
        if steps <= 1:
            return samples
        stage = self._stage(samples, None)
        is_too_large = len(samples) * self._plan.cost.bytes_of(samples.start) > STAGE_BYTES
        return stage if stage.steps < steps or is_too_large else samples

    def _stage(self, samples: range, after: Progress | None) -> Stage:
        plan = self._plan
        work_of_a_step = len(samples) * max(plan.cost.node_steps, 1) / plan.study.steps
        steps = int(self._node_steps_in(plan.pacing.stage_seconds) / work_of_a_step)
        steps = max(steps, plan.pacing.fewest_stage_steps)
        start = after.step if after else 0
        for stop in self._stops:
            if stop > start:
                steps = min(steps, stop - start)
        return Stage(samples, steps, after)

    def _node_steps_in(self, seconds: float) -> float:
        return max(self._plan.pacing.fewest_node_steps, self._speed * seconds)
