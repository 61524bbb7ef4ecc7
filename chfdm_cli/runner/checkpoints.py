"""Finished batches, each in an immutable file, until they join the result."""

import io
import re
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from chfdm_cli.atomic import replacing
from chfdm_cli.errors import warn
from chfdm_cli.runner.study import Batch

_LABEL = "_label"
_SAVE_ATTEMPTS = 4


class Checkpoints:
    def __init__(self, result: Path, identity: str) -> None:
        self._folder = result.with_suffix(".partial")
        self._identity = identity

    def save(self, samples: range, batch: Batch) -> None:
        archive = io.BytesIO()  # some versions of NumPy print a traceback if a write fails
        np.savez(archive, **batch, **{_LABEL: np.array(self._label(samples, batch))})  # type: ignore[arg-type]
        for attempts_left in reversed(range(_SAVE_ATTEMPTS)):
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                with replacing(self._path(samples)) as temporary:
                    temporary.write_bytes(archive.getbuffer())
                return
            except (FileNotFoundError, FileExistsError):  # without locks, another run may tidy up
                if not attempts_left:
                    raise

    def load(self, samples: range) -> Batch:
        with np.load(self._path(samples)) as archive:
            return {name: archive[name] for name in archive.files if name != _LABEL}

    def usable(self, wanted: range) -> list[range]:
        """The batches inside `wanted`, in order and without overlaps."""
        chosen: list[range] = []
        for samples in self._listed():
            if (
                chosen[-1].stop if chosen else wanted.start
            ) <= samples.start and samples.stop <= wanted.stop:
                chosen.append(samples)
        return chosen

    def drop_damaged(self, wanted: range) -> None:
        for samples in self._listed():
            path = self._path(samples)
            if samples.start in wanted and not self._intact(samples) and path.exists():
                warn(f"the checkpoint {path} is damaged, and will be computed again.")
                path.unlink(missing_ok=True)

    def drop_stored(self, stored: int) -> None:
        """Delete what the result now holds, and what killed runs left half written."""
        spent = [self._path(samples) for samples in self._listed() if samples.start < stored]
        for path in [*spent, *self._files(".*.tmp")]:
            with suppress(OSError):  # it may be gone, or another user's
                path.unlink()
        with suppress(OSError):  # it stays if it holds batches of a larger run
            self._folder.rmdir()

    def _intact(self, samples: range) -> bool:
        try:
            with zipfile.ZipFile(self._path(samples)) as archive:
                if archive.testzip() is not None:
                    return False
            with np.load(self._path(samples)) as arrays:
                return bool(arrays[_LABEL] == self._label(samples, arrays.files))
        except Exception:  # a damaged archive can raise almost anything
            return False

    def _listed(self) -> list[range]:
        names = (re.fullmatch(r"(\d+)-(\d+)", path.stem) for path in self._files("*.npz"))
        found = [range(int(name[1]), int(name[2])) for name in names if name]
        listed = [samples for samples in found if samples and self._path(samples).exists()]
        return sorted(listed, key=lambda samples: (samples.start, -samples.stop))

    def _files(self, pattern: str) -> list[Path]:
        try:
            return list(self._folder.glob(pattern))
        except FileNotFoundError:  # another run has just removed the folder
            return []

    def _path(self, samples: range) -> Path:
        return self._folder / f"{samples.start}-{samples.stop}.npz"

    def _label(self, samples: range, arrays: Iterable[str]) -> str:
        """Tells a batch from another study's, a renamed one, or one that lost an array."""
        return f"{self._identity} {samples.start}-{samples.stop} {sorted(set(arrays) - {_LABEL})}"
