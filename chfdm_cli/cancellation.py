"""Lets whoever starts a long computation stop it or lend it threads, without being known to it."""

from contextvars import ContextVar
from threading import Event

stop_signal: ContextVar[Event | None] = ContextVar("stop_signal", default=None)
# How many threads it may use. That changes its speed, and none of its bits.
own_threads: ContextVar[int] = ContextVar("own_threads", default=1)


class Cancelled(Exception):
    """The result of this computation is no longer wanted."""


def stop_if_cancelled() -> None:
    signal = stop_signal.get()
    if signal is not None and signal.is_set():
        raise Cancelled
