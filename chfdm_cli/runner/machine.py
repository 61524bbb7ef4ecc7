"""How many cores, and how much memory and disk, this process may use."""

import ctypes
import math
import os
import shutil
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
_MEMORY_STATUS = struct.Struct("=2I7Q")  # Windows' MEMORYSTATUSEX: its size, the load, the total …


def usable_cores() -> int:
    """The cores that the process may run on, or fewer if a container has a quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = _group_limits("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return min([cores or 1, *(math.ceil(limit[0] / limit[-1]) for limit in quotas)])


def memory_limit() -> float:
    """The machine's memory, or less if a container or a batch system sets a limit."""
    limits = _group_limits("memory", ["memory.max"], ["memory.limit_in_bytes"])
    return min([_installed_memory(), *(limit[0] for limit in limits)])


def free_disk(folder: Path) -> float:
    """Infinite if the mount does not say: some report a size of zero, and take any file."""
    with suppress(OSError):
        usage = shutil.disk_usage(folder)
        if usage.total and (usage.free or usage.used):
            return usage.free
    return math.inf


def release_memory() -> None:
    """glibc keeps what a thread has freed for that thread, and the next job's would add to it."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _installed_memory() -> float:
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    if (windows := getattr(ctypes, "windll", None)) is not None:
        status = ctypes.create_string_buffer(_MEMORY_STATUS.size)
        struct.pack_into("=I", status, 0, _MEMORY_STATUS.size)
        if windows.kernel32.GlobalMemoryStatusEx(status):
            return int(_MEMORY_STATUS.unpack(status.raw)[2])
    return math.inf


def _group_limits(controller: str, files: list[str], v1_files: list[str]) -> Iterator[list[int]]:
    """The numbers in these files, for each control group around the process that has a limit."""
    try:
        lines = _OWN_GROUPS.read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        mount, names = (_GROUPS / controller, v1_files) if controllers else (_GROUPS, files)
        inner = Path(group.lstrip("/"))
        for level in (inner, *inner.parents):
            try:
                texts = [(mount / level / name).read_text() for name in names]
                numbers = [int(word) for text in texts for word in text.split()]
            except (OSError, ValueError):  # no limit is written "max", or -1
                continue
            if numbers and min(numbers) > 0:
                yield numbers
