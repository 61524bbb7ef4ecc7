"""What a worker is given, on this machine or on a cluster, and what it gives back."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from chfdm_cli.arrays import Floats
from chfdm_cli.runner.study import Batch, Progress, Study


@dataclass(frozen=True)
class Stage:
    """The next steps of samples that are too long, or too large, for one batch."""

    samples: range
    steps: int  # at most
    after: Progress | None = None


Task = range | Stage


@dataclass(frozen=True)
class Outcome:
    rows: Batch
    progress: Progress | None  # None if the samples are finished
    seconds: float
    traces: Sequence[Floats] = ()  # a worker's, for the client to check a user's scheme by


def perform(study: Study, task: Task) -> Outcome:
    start = time.perf_counter()
    if isinstance(task, Stage):
        rows, progress = study.compute_stage(task.samples, task.after, task.steps)
    else:
        rows, progress = study.compute(task), None
    return Outcome(rows, progress, time.perf_counter() - start)
