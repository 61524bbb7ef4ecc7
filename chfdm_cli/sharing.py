"""Splits one pass over a large array among threads.

The runner gives each batch one thread. With fewer batches than cores, as for one large path, it
raises that batch's `thread_budget`, and the solver's passes use the spare cores.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import lru_cache
from typing import TypeVar

# How many threads the current computation may use. That changes its speed, and none of its bits.
thread_budget: ContextVar[int] = ContextVar("thread_budget", default=1)
_VALUES_TO_A_THREAD = 2**16  # empirical: with fewer, waking a thread costs more than it saves
Value = TypeVar("Value")


def threads_for(values: int) -> int:
    """How many are worth waking for a pass over so many values."""
    return max(1, min(thread_budget.get(), values // _VALUES_TO_A_THREAD))


def share_out(work: Callable[[int], Value], threads: int) -> list[Value]:
    """[work(0), …, work(threads − 1)], all at once. The calling thread does the first."""
    others = [_pool(threads - 1).submit(work, index) for index in range(1, threads)]
    first = work(0)
    return [first, *(other.result() for other in others)]


@lru_cache(maxsize=4)
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)


if hasattr(os, "register_at_fork"):  # a child has the pools, but none of their threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
