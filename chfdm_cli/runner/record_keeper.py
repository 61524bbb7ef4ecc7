"""Keeps the record of a user's scheme up with a run, so that it covers all the stored work.

The record is saved before the first checkpoint. On a long path it then gains an excerpt for each
stop, from the furthest state that the run has reached on its way to that stop.
"""

from pathlib import Path

from chfdm_cli.runner.excerpts import FEWEST_STEPS, Excerpt, excerpt_after, excerpt_steps
from chfdm_cli.runner.replay import trace_of
from chfdm_cli.runner.scheme_record import (
    END_NAME,
    Recording,
    SchemeRecord,
    opening_name,
    stop_name,
)
from chfdm_cli.runner.study import Progress, Study
from chfdm_cli.runner.tasks import Stage, Task


class RecordKeeper:
    def __init__(self, study: Study, record: SchemeRecord, result: Path) -> None:
        self._study, self._record, self._result = study, record, result
        self._is_saved = False
        self.stops = record.stops

    def note(self, task: Task, reached: Progress | None) -> None:
        """Call it before the task's outcome is stored."""
        if not self._is_saved:
            self._record.save(self._result)
            self._is_saved = True
        if not isinstance(task, Stage) or not self.stops or task.start >= self.stops[-1]:
            return
        if reached is None:
            self._record_early_end(task)
        else:
            self._record_if_furthest(task.samples, reached)

    def _record_if_furthest(self, samples: range, reached: Progress) -> None:
        """Of two states at one step the earlier samples' is kept, whichever finished first."""
        stop = min(stop for stop in self.stops if stop >= reached.step)
        if (recording := self._record.recordings.get(stop_name(stop))) is not None:
            recorded = recording.excerpt
            if recorded.start > reached.step:
                return
            if recorded.start == reached.step and recorded.samples.start <= samples.start:
                return
        # Short of the stop, the excerpt will soon be replaced, and is not worth many steps.
        steps = excerpt_steps(self._study) if reached.step == stop else FEWEST_STEPS
        self._add(stop_name(stop), excerpt_after(self._study, samples, reached, steps))

    def _record_early_end(self, stage: Stage) -> None:
        """The path ended before the last stop, so its last stage is the excerpt.

        Either nothing later is saved, or the scheme's memory cannot be stored. If that was so from
        the start, the opening trace has run on to the end, and covers it.
        """
        opening, trace = self._record.recordings[opening_name(0)]
        is_covered = len(trace) > opening.steps or END_NAME in self._record.recordings
        if not is_covered:
            excerpt = Excerpt(grid=0, samples=stage.samples, steps=stage.steps, after=stage.after)
            self._add(END_NAME, excerpt)

    def _add(self, name: str, excerpt: Excerpt) -> None:
        self._record.recordings[name] = Recording(excerpt, trace_of(self._study, excerpt))
        self._record.save_recording(self._result, name)
