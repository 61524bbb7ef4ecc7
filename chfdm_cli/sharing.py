"""Shares one piece of work among the threads that its caller may use."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import lru_cache
from typing import TypeVar

# How many threads a computation may use. That changes its speed, and none of its bits.
own_threads: ContextVar[int] = ContextVar("own_threads", default=1)
_VALUES_TO_A_THREAD = 2**16
Result = TypeVar("Result")


def threads_for(values: int) -> int:
    """How many are worth waking for a pass over so many values."""
    return max(1, min(own_threads.get(), values // _VALUES_TO_A_THREAD))


def share_out(work: Callable[[int], Result], threads: int) -> list[Result]:
    """Call `work` with each index below `threads`, all at once."""
    others = [_pool(threads - 1).submit(work, index) for index in range(1, threads)]
    return [work(0), *(other.result() for other in others)]


@lru_cache(maxsize=4)
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


if hasattr(os, "register_at_fork"):  # a child has the pools, but none of their threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
