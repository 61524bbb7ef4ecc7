"""Shares one piece of work among the threads that its caller may use."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache


def share_out(work: Callable[[int], object], threads: int) -> None:
    """Call `work` with each index below `threads`, all at once."""
    others = [_pool(threads - 1).submit(work, index) for index in range(1, threads)]
    work(0)
    for other in others:
        other.result()


@lru_cache(maxsize=4)
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads)
