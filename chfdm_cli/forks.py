"""Keeps chfdm usable in a forked child, as `multiprocessing` makes on Linux.

A child has only the thread that forked. A lock that another thread held would stay locked in it,
and what the lock guards would stay half changed. So a fork waits until no other thread holds one.

A child also inherits open files. Those of a run in progress are taken from it: see `parent_only`.
"""

from __future__ import annotations  # threading.RLock is a function, and no type, when it runs

import os
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property

_PACKAGE = __name__.partition(".")[0]
_RETRY_SECONDS = 0.005
_LOCKS: list[threading.RLock] = []
_PARENT_ONLY: set[int] = set()
_forking = threading.local()  # has `locks` while this thread holds them all, for a fork


def fork_safe_lock() -> threading.RLock:
    """A lock for a module to keep, in place of `threading.Lock()`."""
    lock = threading.RLock()
    _LOCKS.append(lock)
    # The hook that was registered last runs first. Ours must run before those of h5py and logging,
    # which take locks that this one's holder may need. So it is registered again with each lock.
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=_take_locks, after_in_parent=_release_locks, after_in_child=_release_locks
        )
    return lock


@contextmanager
def parent_only(descriptor: int) -> Iterator[None]:
    """Keep an open file from any child, which would share its lock and its position."""
    _PARENT_ONLY.add(descriptor)
    try:
        yield
    finally:
        _PARENT_ONLY.discard(descriptor)


def _take_locks() -> None:
    """It is called once for each lock that there is, and the first call takes them all."""
    while not hasattr(_forking, "locks"):
        if (locks := _all_locks_or_none()) is None:
            time.sleep(_RETRY_SECONDS)
        else:
            _forking.locks = locks


def _all_locks_or_none() -> ExitStack | None:
    """It never waits while it holds some, since a thread that holds one may want another."""
    with ExitStack() as taken:
        for lock in _LOCKS:
            if not lock.acquire(blocking=False):
                return None
            taken.callback(lock.release)
        return None if _is_importing_elsewhere() else taken.pop_all()


def _release_locks() -> None:
    if hasattr(_forking, "locks"):
        _forking.locks.close()
        del _forking.locks


def _is_importing_elsewhere() -> bool:
    """Whether chfdm is importing a module in another thread, which holds that module's lock."""
    for thread, innermost in sys._current_frames().items():
        if thread == threading.get_ident():
            continue
        in_import = False
        for frame, _ in traceback.walk_stack(innermost):  # outwards, from callee to caller
            if frame.f_code.co_filename.startswith("<frozen importlib"):
                in_import = True
            elif in_import and str(frame.f_globals.get("__name__")).startswith(_PACKAGE):
                return True
    return False


def _drop_parents_files() -> None:
    """Point them at the null device. Their numbers stay taken, since owners may yet close them."""
    while _PARENT_ONLY:
        nothing = os.open(os.devnull, os.O_RDWR)
        os.dup2(nothing, _PARENT_ONLY.pop(), inheritable=False)
        os.close(nothing)


def _renew_property_locks() -> None:
    """In Python 3.11 each `cached_property` has a lock, which all instances share."""
    modules = [module for name, module in sys.modules.items() if name.startswith(_PACKAGE)]
    for module in modules:
        for cls in [item for item in vars(module).values() if isinstance(item, type)]:
            for member in vars(cls).values():
                if isinstance(member, cached_property):
                    vars(member)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_parents_files)
    if sys.version_info < (3, 12):
        os.register_at_fork(after_in_child=_renew_property_locks)
