"""The errors and the warning that chfdm raises on purpose."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_prefix = ContextVar("prefix", default="")


class ChfdmError(Exception):
    """A fault that the message explains in full, so no traceback is needed."""

    exit_status = 1


class InputError(ChfdmError, ValueError):
    """A config, an argument or a file that cannot be used."""

    exit_status = 2


class RunError(ChfdmError, RuntimeError):
    """A run that started and could not finish."""


class ChfdmWarning(UserWarning):
    """The run goes on, but its result could mislead."""


def warn(message: str) -> None:
    warnings.warn(_prefix.get() + message, ChfdmWarning, stacklevel=2)


@contextmanager
def prefixing_warnings(prefix: str) -> Iterator[None]:
    """Say which of several runs each warning is about."""
    token = _prefix.set(prefix)
    try:
        yield
    finally:
        _prefix.reset(token)
