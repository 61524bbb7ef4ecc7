"""Finished batches, each in an immutable file, until they join the result.

`3-4.npz` holds sample 3. If it is computed in stages, `3-4.80-120.npz` holds the rows of steps 80
to 120, and `3-4.state.npz` what the next stage starts from. The state, and in the end `3-4.npz`,
lists the stages before it, and is written after them. So a kill leaves no list that is untrue.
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
from chfdm_cli.runner.scheme_record import record_files
from chfdm_cli.runner.study import Batch, Progress

_STATE = ".state"
_STAGES, _STEP, _CARRIED = "_stages", "_step", "carried_"


class Checkpoints:
    def __init__(self, result: Path, identity: str) -> None:
        self._folder = result.with_suffix(".partial")
        self._identity = identity
        self._stages: dict[range, list[str]] = {}  # of the samples under way

    def save(self, samples: range, batch: Batch) -> None:
        self._write(samples, "", batch)

    def save_stage(
        self, samples: range, after: Progress | None, rows: Batch, reached: Progress | None
    ) -> None:
        stages = self._stages.pop(samples, [])
        if reached is None:
            self.save(samples, rows | ({_STAGES: np.array(stages)} if stages else {}))
            self._path(samples, _STATE).unlink(missing_ok=True)
            return
        if rows:
            stages.append(f".{after.step if after else 0}-{reached.step}")
            self._write(samples, stages[-1], rows)
        state = {_CARRIED + name: values for name, values in reached.solver_state.items()}
        marks = {_STAGES: np.array(stages, dtype=str), _STEP: np.array(reached.step)}
        self._write(samples, _STATE, state | marks)
        self._stages[samples] = stages

    def load(self, samples: range) -> Mapping[str, Rows]:
        if stages := self._stages_before(samples, ""):
            return side_by_side([self._path(samples, stage) for stage in [*stages, ""]])
        return read_archive(self._path(samples))

    def progress(self, samples: range) -> Progress | None:
        """Where an earlier run left these samples. Their next stage must follow on from it."""
        try:
            state = read_archive(self._path(samples, _STATE))
        except FileNotFoundError:  # without locks, another run may have finished them
            return None
        step, self._stages[samples] = int(state.pop(_STEP)), state.pop(_STAGES).tolist()
        return Progress(step, {name.removeprefix(_CARRIED): state[name] for name in state})

    def usable(self, wanted: range, suffix: str = "") -> list[range]:
        """The batches inside `wanted`, in order and without overlaps."""
        chosen: list[range] = []
        for samples in self._listed(suffix):
            if (
                chosen[-1].stop if chosen else wanted.start
            ) <= samples.start and samples.stop <= wanted.stop:
                chosen.append(samples)
        return chosen

    def begun(self, missing: Sequence[range]) -> dict[range, int]:
        """The unfinished samples among these, in order, and the step that they have reached."""
        found = {}
        for gap in missing if self._listed(_STATE) else ():
            for samples in self.usable(gap, _STATE):
                if is_intact(path := self._path(samples, _STATE), self._owner(_STATE)):
                    found[samples] = int(read_archive(path, _STEP)[_STEP])
        return found

    def drop_damaged(self, wanted: range) -> None:
        for suffix, fault in (("", "damaged"), (_STATE, "damaged or from another chfdm")):
            for samples in self._listed(suffix):
                path = self._path(samples, suffix)
                if samples.start in wanted and not self._intact(samples, suffix) and path.exists():
                    warn(f"the checkpoint {path} is {fault}, and will be computed again.")
                    path.unlink(missing_ok=True)

    def drop_stored(self, stored: int) -> None:
        """Delete what the result now holds, and what killed runs left half written."""
        names = ((path, re.match(r"(\d+)-\d+\.", path.name)) for path in self._files("*.npz"))
        spent = [path for path, name in names if name and int(name[1]) < stored]
        if stored:
            spent += record_files(self._folder)
        for path in [*spent, *self._files(".*.tmp")]:
            with suppress(OSError):  # it may be gone, or another user's
                path.unlink()
        with suppress(OSError):  # it stays if it holds batches of a larger run
            self._folder.rmdir()

    def set_aside(self) -> Path:
        """Move them to where no run will look."""
        return self._folder.rename(self._folder.with_suffix(f".unused-{uuid.uuid4().hex[:6]}"))

    def _write(self, samples: range, suffix: str, arrays: Batch) -> None:
        write_archive(self._path(samples, suffix), self._owner(suffix), arrays)

    def _intact(self, samples: range, suffix: str) -> bool:
        return is_intact(self._path(samples, suffix), self._owner(suffix)) and all(
            is_intact(self._path(samples, stage), self._identity)
            for stage in self._stages_before(samples, suffix)
        )

    def _stages_before(self, samples: range, suffix: str) -> list[str]:
        return list(read_archive(self._path(samples, suffix), _STAGES).get(_STAGES, ()))

    def _listed(self, suffix: str) -> list[range]:
        pattern = rf"(\d+)-(\d+){re.escape(suffix)}"
        names = (re.fullmatch(pattern, path.stem) for path in self._files(f"*{suffix}.npz"))
        found = [range(int(name[1]), int(name[2])) for name in names if name]
        listed = [samples for samples in found if samples and self._path(samples, suffix).exists()]
        return sorted(listed, key=lambda samples: (samples.start, -samples.stop))

    def _files(self, pattern: str) -> list[Path]:
        try:
            return list(self._folder.glob(pattern))
        except FileNotFoundError:  # another run has just removed the folder
            return []

    def _path(self, samples: range, suffix: str = "") -> Path:
        return self._folder / f"{samples.start}-{samples.stop}{suffix}.npz"

    def _owner(self, suffix: str) -> str:
        """A state is in the solver's own terms, which another version may not share."""
        return f"{self._identity} {fingerprint()}" if suffix == _STATE else self._identity
