"""Arrays in a checksummed file, with a label that tells it from a renamed or a foreign one."""

import io
import zipfile
from collections.abc import Iterable, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from chfdm_cli.atomic import replacing
from chfdm_cli.results.findings import Array, Rows
from chfdm_cli.runner.study import Batch

_LABEL = "_label"
_SAVE_ATTEMPTS = 4


def write_archive(path: Path, owner: str, arrays: Batch) -> None:
    archive = io.BytesIO()  # some versions of NumPy print a traceback if a write fails
    np.savez(archive, **arrays, **{_LABEL: np.array(_label(path, owner, arrays))})  # type: ignore[arg-type]
    for attempts_left in reversed(range(_SAVE_ATTEMPTS)):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as temporary:
                temporary.write_bytes(archive.getbuffer())
            return
        except (FileNotFoundError, FileExistsError):  # without locks, another run may tidy up
            if not attempts_left:
                raise


def read_archive(path: Path, only: str | None = None) -> Batch:
    with np.load(path) as archive:
        wanted = (name for name in archive.files if name != _LABEL and only in (None, name))
        return {name: archive[name] for name in wanted}


def is_intact(path: Path, owner: str) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                return False
        with np.load(path) as arrays:
            return bool(arrays[_LABEL] == _label(path, owner, arrays.files))
    except Exception:  # a damaged archive can raise almost anything
        return False


def side_by_side(paths: Sequence[Path]) -> dict[str, Rows]:
    """The archives' arrays, joined along their second axes, and left on disk."""
    found: dict[str, list[tuple[Path, tuple[int, ...]]]] = {}
    for path in paths:
        with zipfile.ZipFile(path) as archive:
            for name in (name for name in archive.namelist() if not name.startswith("_")):
                with archive.open(name) as member:
                    np.lib.format.read_magic(member)
                    shape = np.lib.format.read_array_header_1_0(member)[0]
                found.setdefault(name.removesuffix(".npy"), []).append((path, shape))
    return {name: _Joined(name, parts) for name, parts in found.items()}


class _Joined:
    """It takes a slice of its first axis, or slices of its first two."""

    def __init__(self, name: str, parts: Sequence[tuple[Path, tuple[int, ...]]]) -> None:
        self._name, self._paths, first = name, [path for path, _ in parts], parts[0][1]
        self._starts = [0, *accumulate(shape[1] for _, shape in parts)]
        self._held: tuple[Path, Array] | None = None
        self.shape = (first[0], self._starts[-1], *first[2:])

    def __getitem__(self, index: Any) -> Array:
        given: Any = index if isinstance(index, tuple) else (index,)
        rows, columns = given[0], given[1] if len(given) > 1 else slice(None)
        if not range(self.shape[0])[rows]:
            return np.empty((0, *self.shape[1:]), self._part(self._paths[0]).dtype)[:, columns]
        first, last, _ = columns.indices(self.shape[1])
        pieces = [
            self._part(path)[rows, max(0, first - start) : last - start]
            for path, start, stop in zip(self._paths, self._starts, self._starts[1:], strict=False)
            if start < last and first < stop
        ]
        return np.concatenate(pieces, axis=1)

    def _part(self, path: Path) -> Array:
        if self._held is None or self._held[0] != path:
            self._held = path, read_archive(path, self._name)[self._name]
        return self._held[1]


def _label(path: Path, owner: str, arrays: Iterable[str]) -> str:
    return f"{owner} {path.stem} {sorted(set(arrays) - {_LABEL})}"
