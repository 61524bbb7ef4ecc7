"""Standard output and standard error, which may be closed, full or unable to show a letter."""

import io
import os
import sys
from contextlib import suppress
from typing import TextIO

import click


def prepare_streams() -> None:
    # The standard streams are the file descriptors 0 to 2. A closed one's number would go to the
    # next file opened, and messages would land in that. So fill any gaps with the null device.
    with suppress(OSError):
        while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
            pass
        os.close(spare)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal may lack a file name's letters
            stream.reconfigure(errors="backslashreplace")


def tell(message: str) -> None:
    """Write to standard error. If that fails, the run is still worth finishing."""
    try:
        click.echo(message, err=True)
    except OSError:
        discard(sys.stderr)


def discard(stream: TextIO) -> None:
    """Give up on a stream, which Python would otherwise try again, and fail on, as it exits."""
    with suppress(AttributeError, OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
