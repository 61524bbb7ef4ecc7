"""The file format of checkpoints: NumPy's .npz, written atomically, with a label.

The zip format's own checksums reveal damage. The label names the file's owner, the file itself and
its arrays, and so reveals a file that is whole but was renamed or belongs to another run.
"""

import io
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chfdm_cli.atomic import replacing
from chfdm_cli.results.findings import Array, Rows
from chfdm_cli.runner.study import Batch

_LABEL = "_label"
_WRITE_ATTEMPTS = 64  # without locks, each other run of the config can spoil two


def write_archive(path: Path, owner: str, arrays: Batch) -> None:
    labelled = {**arrays, _LABEL: np.array(_label(path, owner, arrays))}
    archive = io.BytesIO()  # some versions of NumPy print a traceback if a write to disk fails
    np.savez(archive, **labelled)  # type: ignore[arg-type]
    for attempt in range(1, _WRITE_ATTEMPTS + 1):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as temporary:
                temporary.write_bytes(archive.getbuffer())
            return
        except (FileNotFoundError, FileExistsError):
            # Where there are no locks, another run may remove the folder at any moment.
            if attempt == _WRITE_ATTEMPTS:
                raise


def read_archive(path: Path, only: str | None = None) -> Batch:
    """All of its arrays, or `only` the one with that name, if it has one."""
    with np.load(path) as archive:
        names = [name for name in archive.files if name != _LABEL]
        return {name: archive[name] for name in names if only is None or name == only}


def is_intact(path: Path, owner: str) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                return False
        with np.load(path) as arrays:
            return bool(arrays[_LABEL] == _label(path, owner, arrays.files))
    except Exception:  # a damaged archive can raise almost anything
        return False


def _label(path: Path, owner: str, arrays: Iterable[str]) -> str:
    return f"{owner} {path.stem} {sorted(set(arrays) - {_LABEL})}"


def side_by_side(paths: Sequence[Path]) -> dict[str, Rows]:
    """The archives' arrays, joined along their second axes, and left on disk.

    Names that begin with an underscore are bookkeeping, and are left out.
    """
    shapes: dict[str, dict[Path, tuple[int, ...]]] = {}
    for path in paths:
        for name, shape in _shapes(path).items():
            shapes.setdefault(name, {})[path] = shape
    joined: dict[str, Rows] = {}
    for name, parts in shapes.items():
        path, shape = next(iter(parts.items()))
        if len(shape) == 1:  # a number for each sample, which one archive has
            joined[name] = read_archive(path, only=name)[name]
        else:
            joined[name] = _JoinedArray(name, parts)
    return joined


def _shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """From the arrays' headers, so that no values are read."""
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.startswith("_"):
                continue
            with archive.open(name) as member:
                np.lib.format.read_magic(member)
                shape, _order, _dtype = np.lib.format.read_array_header_1_0(member)
            shapes[name.removesuffix(".npy")] = shape
    return shapes


@dataclass(frozen=True)
class _Part:
    """The archive that holds the columns from `start` to `stop` of a joined array."""

    path: Path
    start: int
    stop: int


class _JoinedArray:
    """One array whose columns lie in several archives. Index it as [rows] or [rows, columns]."""

    def __init__(self, name: str, shapes: dict[Path, tuple[int, ...]]) -> None:
        self._name = name
        self._parts: list[_Part] = []
        columns = 0
        for path, shape in shapes.items():
            self._parts.append(_Part(path, columns, columns + shape[1]))
            columns += shape[1]
        rows, _, *further = shapes[self._parts[0].path]
        self.shape = (rows, columns, *further)
        self._last_read: dict[Path, Array] = {}  # successive slices mostly fall in one archive

    def __getitem__(self, index: Any) -> Array:
        if isinstance(index, slice):
            index = (index,)
        rows = index[0]
        columns = index[1] if len(index) > 1 else slice(None)
        if not range(self.shape[0])[rows]:  # no rows, which is how a writer asks for the dtype
            dtype = self._read(self._parts[0].path).dtype
            return np.empty((0, *self.shape[1:]), dtype)[:, columns]
        start, stop, _ = columns.indices(self.shape[1])
        pieces = [
            self._read(part.path)[rows, max(0, start - part.start) : stop - part.start]
            for part in self._parts
            if part.start < stop and start < part.stop
        ]
        return np.concatenate(pieces, axis=1)

    def _read(self, path: Path) -> Array:
        if path not in self._last_read:
            self._last_read = {path: read_archive(path, only=self._name)[self._name]}
        return self._last_read[path]
