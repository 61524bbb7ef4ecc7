"""Lets one run at a time write a result, so that two runs of a config do not repeat their work.

The lock is the operating system's, on a hidden file beside the result. So it ends with its process,
and cannot be left stuck. No file's safety depends on it: without locks, a run goes ahead.

The package filelock (4.7) would leave that file beside every result, and fails on one that another
user owns and we may only read. Results are shared in group folders, so both matter.
"""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from chfdm_cli.errors import warn
from chfdm_cli.forks import parent_only

_HELD_ELSEWHERE = (errno.EAGAIN, errno.EACCES)
_RETRY_SECONDS = 0.1

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _unlock(descriptor: int, path: Path) -> None:
        os.close(descriptor)
        with suppress(OSError):  # it fails, as it should, if the next run has it open
            path.unlink()

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _unlock(descriptor: int, path: Path) -> None:
        with suppress(OSError):  # first, so that whoever locks it next sees that it is gone
            path.unlink()
        os.close(descriptor)


def lock_path(result: Path) -> Path:
    return result.with_name(f".{result.name}.lock")


@contextmanager
def sole_writer(result: Path, needed: bool = True) -> Iterator[None]:
    """Hold the result's lock, after waiting for any other run that has it.

    Work that is not `needed`, such as tidying, does not wait or warn. It gets a BlockingIOError.
    """
    path, announced = lock_path(result), False
    while True:
        try:
            descriptor = _try_to_lock(path, needed)
            break
        except BlockingIOError:
            if not needed:
                raise
        if not announced:
            warn(f"another run is computing {result}. Waiting for it to finish.")
            announced = True
        time.sleep(_RETRY_SECONDS)
    if descriptor is None:
        yield
        return
    try:
        with parent_only(descriptor):
            yield
    finally:
        _unlock(descriptor, path)


def _try_to_lock(path: Path, needed: bool) -> int | None:
    """The descriptor of the locked file, or None where there can be no lock.

    It raises BlockingIOError if it is worth trying again.
    """
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except PermissionError:
        if not path.exists():
            raise
        try:
            descriptor = os.open(path, os.O_RDONLY)  # another user's, which can be locked as well
        except OSError:
            return None
    try:
        _lock(descriptor)
        # The last holder may have deleted the file since we opened it. Such a lock stops no one.
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
    except OSError as error:
        if error.errno not in (*_HELD_ELSEWHERE, errno.ENOENT):
            _unlock(descriptor, path)
            if needed:
                warn(
                    f"{path.parent} has no file locks ({error.strerror}). Results are safe, but "
                    "two runs of one config at once would repeat each other's work."
                )
            return None
    os.close(descriptor)
    raise BlockingIOError
