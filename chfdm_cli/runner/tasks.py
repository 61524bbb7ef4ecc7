"""What a worker is given, on this machine or on a cluster, and what it gives back.

A task is a batch, which is a range of samples to compute whole, or one stage of a batch.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from chfdm_cli.arrays import Floats
from chfdm_cli.runner.study import Batch, Progress, Study


@dataclass(frozen=True)
class Stage:
    """The next steps of samples that are too long, or too large, to compute in one go."""

    samples: range
    steps: int  # at most
    after: Progress | None = None  # None for the first stage

    @property
    def start(self) -> int:
        """How many steps were taken before it."""
        return self.after.step if self.after else 0


Task = range | Stage


@dataclass(frozen=True)
class Outcome:
    rows: Batch
    progress: Progress | None  # None if the samples are finished
    seconds: float  # that the task took
    traces: Sequence[Floats] = ()  # from a cluster, to show what a user's scheme computes there


def perform(study: Study, task: Task) -> Outcome:
    start = time.perf_counter()
    if isinstance(task, Stage):
        rows, progress = study.compute_stage(task.samples, task.after, task.steps)
    else:
        rows, progress = study.compute(task), None
    return Outcome(rows, progress, time.perf_counter() - start)
