"""How many cores, and how much memory and disk, this process may use.

In a container or a batch job, that is less than the machine has. Linux sets such limits on the
process's control groups (cgroups), and kills a process that exceeds its memory. psutil reports only
the whole machine, so the limits are read here, from the files of either version of cgroups.
"""

import ctypes
import math
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import psutil  # type: ignore[import-untyped]

_ROOT = Path("/")


def usable_cores(root: Path = _ROOT) -> int:
    """The cores that the process may run on, or fewer if it has a quota of processor time."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    v1_files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
    for quota, period in _cgroup_limits(root, "cpu", v1_files, v2_files=["cpu.max"]):
        cores = min(cores, math.ceil(quota / period))
    return cores


def memory_limit(root: Path = _ROOT) -> float:
    """In bytes. Infinite if the machine does not say."""
    memory = math.inf
    with suppress(OSError):  # on Linux it needs /proc
        memory = psutil.virtual_memory().total
    v1_files = ["memory.limit_in_bytes"]
    for (limit,) in _cgroup_limits(root, "memory", v1_files, v2_files=["memory.max"]):
        memory = min(memory, limit)
    return memory


def free_disk(folder: Path) -> float:
    """Infinite if the mount does not say: some report a size of zero, and take any file."""
    with suppress(OSError):
        usage = shutil.disk_usage(folder)
        if usage.total and (usage.free or usage.used):
            return usage.free
    return math.inf


def release_memory() -> None:
    """Give freed memory back to the system, where the C library is glibc.

    It keeps what a thread has freed for that thread, so the next job's memory would add to it.
    """
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _cgroup_limits(
    root: Path, controller: str, v1_files: Sequence[str], v2_files: Sequence[str]
) -> Iterator[list[int]]:
    """The numbers in these files, for each group around the process that sets a limit."""
    try:
        memberships = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if not controllers:  # version 2, which has one tree for all controllers
            tree, files = root / "sys/fs/cgroup", v2_files
        elif controller in controllers.split(","):
            tree, files = root / "sys/fs/cgroup" / controller, v1_files
        else:
            continue
        innermost = Path(group.lstrip("/"))
        for level in (innermost, *innermost.parents):
            try:
                text = " ".join((tree / level / name).read_text() for name in files)
                numbers = [int(word) for word in text.split()]
            except (OSError, ValueError):  # version 2 writes "max" for no limit
                continue
            if numbers and min(numbers) > 0:  # and version 1 writes -1
                yield numbers
