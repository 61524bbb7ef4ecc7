"""One writer at a time for each result, so that no work is done twice.

The lock is the operating system's, so it ends with its process and cannot be left stuck. No file's
safety depends on it.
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

    def _take(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(descriptor: int, path: Path) -> None:
        os.close(descriptor)
        with suppress(OSError):  # it fails, as it should, if the next run has it open
            path.unlink()

else:
    import fcntl

    def _take(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(descriptor: int, path: Path) -> None:
        with suppress(OSError):  # first, so that whoever locks it next sees that it is gone
            path.unlink()
        os.close(descriptor)


def lock_path(result: Path) -> Path:
    return result.with_name(f".{result.name}.lock")


@contextmanager
def sole_writer(result: Path, needed: bool = True) -> Iterator[None]:
    """Wait for other writers. Work that is not `needed` gets a BlockingIOError, and no warning."""
    path, announced = lock_path(result), False
    while True:
        try:
            descriptor = _locked(path, needed)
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
        _release(descriptor, path)


def _locked(path: Path, needed: bool) -> int | None:
    """The descriptor of the locked file, or None where there can be no lock."""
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
        _take(descriptor)
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
    except OSError as error:
        if error.errno not in (*_HELD_ELSEWHERE, errno.ENOENT):
            _release(descriptor, path)
            if needed:
                warn(
                    f"{path.parent} has no file locks ({error.strerror}). Results are safe, but "
                    "two runs of one config at once would repeat each other's work."
                )
            return None
    os.close(descriptor)
    raise BlockingIOError
