"""Stops the worker threads of a run that is interrupted, or has failed.

Python cannot interrupt a thread. So the runner gives its threads an event, as their `stop_signal`,
and every long loop calls `stop_if_cancelled` now and then. Outside a run that does nothing.
"""

from contextvars import ContextVar
from threading import Event

stop_signal: ContextVar[Event | None] = ContextVar("stop_signal", default=None)


class Cancelled(Exception):
    """The result of this computation is no longer wanted."""


def stop_if_cancelled() -> None:
    signal = stop_signal.get()
    if signal is not None and signal.is_set():
        raise Cancelled
