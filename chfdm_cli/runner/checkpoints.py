"""Finished work of a run that is not over, kept so that a killed run can resume.

It lies in the folder `<result>.partial`, in files that are named after their range of samples:

    0-16.npz         the rows of the samples 0 to 15
    3-4.80-120.npz   a stage: the rows that the steps 80 to 120 of sample 3 gave
    3-4.state.npz    the solver state that its next stage starts from
    3-4.npz          its last stage
    scheme-….npz     the record of a user's scheme, which `scheme_record.py` keeps

The state, and in the end the last stage, lists the stages before it, and is written after them. So
wherever a kill falls, every stage that is listed exists.
"""

import re
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from chfdm_cli.errors import warn
from chfdm_cli.results.findings import Rows
from chfdm_cli.runner.archives import is_intact, read_archive, side_by_side, write_archive
from chfdm_cli.runner.fingerprint import fingerprint
from chfdm_cli.runner.study import Batch, Progress

CHECKPOINTS_SUFFIX = ".partial"
RECORD_PREFIX = "scheme-"
# A file's tag follows the samples in its name. A stage's tag is its steps, such as ".80-120".
_FINISHED, _STATE = "", ".state"
# The names of arrays inside the files.
_EARLIER_STAGES, _STEP, _SOLVER_STATE_PREFIX = "_stages", "_step", "carried_"


def checkpoint_folder(result: Path) -> Path:
    return result.with_suffix(CHECKPOINTS_SUFFIX)


class Checkpoints:
    def __init__(self, result: Path, identity: str) -> None:
        self._folder = checkpoint_folder(result)
        self._identity = identity
        self._stage_tags: dict[range, list[str]] = {}  # so far, of the samples under way

    # Writing

    def save(self, samples: range, batch: Batch) -> None:
        self._write(samples, _FINISHED, batch)

    def save_stage(
        self, samples: range, after: Progress | None, rows: Batch, reached: Progress | None
    ) -> None:
        """Store a stage that began at `after`. If it `reached` None, it was the last."""
        tags = self._stage_tags.pop(samples, [])
        if reached is None:
            if tags:
                rows = {**rows, _EARLIER_STAGES: np.array(tags)}
            self.save(samples, rows)
            self._path(samples, _STATE).unlink(missing_ok=True)
            return
        if rows:
            start = after.step if after else 0
            tags.append(f".{start}-{reached.step}")
            self._write(samples, tags[-1], rows)
        state = {_SOLVER_STATE_PREFIX + name: array for name, array in reached.solver_state.items()}
        state[_EARLIER_STAGES] = np.array(tags, dtype=str)
        state[_STEP] = np.array(reached.step)
        self._write(samples, _STATE, state)
        self._stage_tags[samples] = tags

    # Reading

    def is_empty(self) -> bool:
        """Whether there is no work in it, finished or not."""
        return not self._files("[0-9]*.npz")

    def finished(self, wanted: range) -> list[range]:
        """The finished batches inside `wanted`, in order and without overlaps."""
        return _disjoint_inside(wanted, self._ranges(_FINISHED))

    def load(self, samples: range) -> Mapping[str, Rows]:
        """The rows of a finished batch. Those of stages stay on disk until they are sliced."""
        if tags := self._earlier_stages(samples, _FINISHED):
            return side_by_side([self._path(samples, tag) for tag in [*tags, _FINISHED]])
        return read_archive(self._path(samples, _FINISHED))

    def begun(self, missing: Sequence[range]) -> dict[range, int]:
        """The unfinished batches among these samples, in order, and the step each has reached."""
        unfinished, steps = self._ranges(_STATE), {}
        for gap in missing:
            for samples in _disjoint_inside(gap, unfinished):
                path = self._path(samples, _STATE)
                if is_intact(path, self._owner(_STATE)):
                    with suppress(FileNotFoundError):  # another run has just finished them
                        steps[samples] = int(read_archive(path, only=_STEP)[_STEP])
        return steps

    def resume(self, samples: range) -> Progress | None:
        """Where an earlier run left these samples. The next stage that is saved must follow on."""
        try:
            state = read_archive(self._path(samples, _STATE))
        except FileNotFoundError:  # without locks, another run may have finished them
            return None
        step = int(state.pop(_STEP))
        self._stage_tags[samples] = state.pop(_EARLIER_STAGES).tolist()
        solver_state = {name.removeprefix(_SOLVER_STATE_PREFIX): state[name] for name in state}
        return Progress(step, solver_state)

    # Deleting

    def drop_damaged(self, wanted: range) -> None:
        for tag, fault in ((_FINISHED, "damaged"), (_STATE, "damaged or from another chfdm")):
            for samples in self._ranges(tag):
                path = self._path(samples, tag)
                # One that has vanished meanwhile was cleared by another run, and is no fault.
                if samples.start in wanted and not self._is_intact(samples, tag) and path.exists():
                    warn(f"the checkpoint {path} is {fault}, and will be computed again.")
                    path.unlink(missing_ok=True)

    def drop_stored(self, stored: int) -> None:
        """Delete what a result of so many samples holds, and what killed runs left half written."""
        obsolete = []
        for path in self._files("*.npz"):
            name = re.match(r"(?P<start>\d+)-\d+\.", path.name)
            if name and int(name["start"]) < stored:
                obsolete.append(path)
        if stored:
            obsolete += self._files(f"{RECORD_PREFIX}*.npz")
        obsolete += self._files(".*.tmp")
        for path in obsolete:
            with suppress(OSError):  # it may be gone, or another user's
                path.unlink()
        with suppress(OSError):  # it stays if it holds batches of a larger run
            self._folder.rmdir()

    def set_aside(self) -> Path:
        """Move them to where no run will look."""
        return self._folder.rename(self._folder.with_suffix(f".unused-{uuid.uuid4().hex[:6]}"))

    # The files

    def _path(self, samples: range, tag: str) -> Path:
        return self._folder / f"{samples.start}-{samples.stop}{tag}.npz"

    def _owner(self, tag: str) -> str:
        """Rows suit any chfdm. A solver state is in terms that another version may not share."""
        return f"{self._identity} {fingerprint()}" if tag == _STATE else self._identity

    def _write(self, samples: range, tag: str, arrays: Batch) -> None:
        write_archive(self._path(samples, tag), self._owner(tag), arrays)

    def _is_intact(self, samples: range, tag: str) -> bool:
        """Whether this file is, and every stage that it lists."""
        if not is_intact(self._path(samples, tag), self._owner(tag)):
            return False
        try:
            stages = self._earlier_stages(samples, tag)
        except FileNotFoundError:  # another run has just cleared it
            return False
        return all(is_intact(self._path(samples, stage), self._owner(stage)) for stage in stages)

    def _earlier_stages(self, samples: range, tag: str) -> list[str]:
        arrays = read_archive(self._path(samples, tag), only=_EARLIER_STAGES)
        return list(arrays.get(_EARLIER_STAGES, ()))

    def _ranges(self, tag: str) -> list[range]:
        """Those that have a file with this tag, by their start, and then the longest first."""
        ranges = []
        for path in self._files(f"*{tag}.npz"):
            if name := re.fullmatch(rf"(\d+)-(\d+){re.escape(tag)}", path.stem):
                samples = range(int(name[1]), int(name[2]))
                if samples and self._path(samples, tag).exists():  # not a stray "5-5" or "01-2"
                    ranges.append(samples)
        return sorted(ranges, key=lambda samples: (samples.start, -samples.stop))

    def _files(self, pattern: str) -> list[Path]:
        try:
            return list(self._folder.glob(pattern))
        except FileNotFoundError:  # another run has just removed the folder
            return []


def _disjoint_inside(wanted: range, ordered: Sequence[range]) -> list[range]:
    """Runs that cut the samples differently may have left batches that overlap."""
    chosen, next_sample = [], wanted.start
    for samples in ordered:
        if next_sample <= samples.start and samples.stop <= wanted.stop:
            chosen.append(samples)
            next_sample = samples.stop
    return chosen
