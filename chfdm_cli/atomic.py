"""Writes files so that they appear whole or not at all, whenever the process is killed.

The content goes to a hidden temporary file in the same folder, which is flushed to the disk and
then renamed. A rename is atomic, so a reader sees either the old file or the new one.
"""

import errno
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_CANNOT_SYNC = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
# Seconds between attempts to rename. Virus scanners and indexers hold a file only for a moment.
_PAUSES = (0.05, 0.15, 0.5, 1.3)


class Overtaken(Exception):
    """Another writer put something better in place first."""


class InUse(OSError):
    """The file cannot be replaced. Windows refuses while any program has it open."""


@contextmanager
def replacing(path: Path, unless: Callable[[], bool] | None = None) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if the block succeeds.

    If `unless()` is true just before the rename, `path` is left alone and `Overtaken` is raised.
    That answer cannot go stale, even without locks, because each such writer deletes the others'
    temporary files before it asks. So of two that overlap, the later either sees the other's file,
    or has lost its own and gets a FileNotFoundError.
    """
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}.tmp")
    try:
        yield temporary
        _sync(temporary, os.O_RDWR)
        if unless is not None:
            delete_leftovers(path, but=temporary)
            if unless():
                raise Overtaken
        _rename(temporary, path)
        with suppress(OSError):  # Windows and some network file systems cannot sync a folder.
            _sync(path.parent, os.O_RDONLY)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def refreshing(path: Path) -> Iterator[Path]:
    """`replacing`, for a file that has no lock because any writer's is as good as another's.

    It deletes the temporary files that killed writers left. If one was still alive, its rename
    fails, but the file that it meant to write is there, so that is no error.
    """
    temporary = None
    try:
        with replacing(path) as temporary:
            yield temporary
    except FileNotFoundError as error:
        another_wrote_it = str(error.filename) == str(temporary) and path.exists()
        if not another_wrote_it:
            raise
    delete_leftovers(path)


def leftovers(path: Path) -> list[Path]:
    """The temporary files of other writers of `path`, who may have been killed."""
    return list(path.parent.glob(f".{path.name}.*.tmp"))


def delete_leftovers(path: Path, but: Path | None = None) -> None:
    for leftover in leftovers(path):
        if leftover != but:
            with suppress(OSError):
                leftover.unlink()


def _rename(temporary: Path, path: Path) -> None:
    for pause in (*_PAUSES, None):
        try:
            return os.replace(temporary, path)
        except OSError as error:
            may_be_in_use = isinstance(error, PermissionError) or error.errno == errno.EBUSY
            if not may_be_in_use:
                raise
            if pause is None:
                raise InUse(error.errno, error.strerror or str(error), str(path)) from None
            time.sleep(pause)


def _sync(path: Path, mode: int) -> None:
    """Flush a file or a folder to the disk, if its file system can."""
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise
    finally:
        os.close(descriptor)
