"""One writer at a time for each result.

The lock is the operating system's, so it ends with its process and cannot be left stuck.
"""

import errno
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from chfdm_cli.errors import warn

_HELD_ELSEWHERE = (errno.EAGAIN, errno.EACCES)
_RETRY_SECONDS = 0.1

if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _take(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def sole_writer(result: Path) -> Iterator[None]:
    # The file stays: deleting it would let two runs lock two different files.
    with result.with_name(f".{result.name}.lock").open("ab") as file:
        if not _acquired(file.fileno(), result):
            warn(f"another run is computing {result}. Waiting for it to finish.")
            while not _acquired(file.fileno(), result):
                time.sleep(_RETRY_SECONDS)
        yield


def _acquired(descriptor: int, result: Path) -> bool:
    try:
        _take(descriptor)
    except OSError as error:
        if error.errno in _HELD_ELSEWHERE:
            return False
        # Every write is still atomic, so rival runs can waste work but not damage a file.
        warn(
            f"{result.parent} has no file locks ({error.strerror}). "
            "Run one command at a time there."
        )
    return True
