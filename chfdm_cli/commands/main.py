"""The `chfdm` command.

Commands import libraries only as they need them, so that --help and a refusal come at once.
"""

import gc
import os
import signal
import sys
import warnings
from typing import Any, NoReturn

import click

from chfdm_cli._version import __version__
from chfdm_cli.commands.density import density
from chfdm_cli.commands.expect import expect
from chfdm_cli.commands.info import info
from chfdm_cli.commands.init import init
from chfdm_cli.commands.plot import plot
from chfdm_cli.commands.simulate import simulate
from chfdm_cli.commands.streams import discard, prepare_streams, tell
from chfdm_cli.commands.strong_order import strong_order
from chfdm_cli.commands.table import table
from chfdm_cli.commands.verify import verify
from chfdm_cli.commands.weak_order import weak_order
from chfdm_cli.errors import ChfdmError, ChfdmWarning

_INTERRUPTED = 130


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of use

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("default", ChfdmWarning)
            warnings.showwarning = lambda message, *where: tell(f"Warning: {message}")
            try:
                return super().invoke(ctx)
            except ChfdmError as error:
                tell(f"Error: {error}")
                ctx.exit(error.exit_status)
            except MemoryError:
                tell("Error: out of memory. Use fewer --workers, or a smaller grid.")
                ctx.exit(1)


@click.group(
    cls=_Group,
    commands=[init, simulate, strong_order, weak_order, density, expect, verify, plot, table, info],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="chfdm")
def cli() -> None:
    """Experiments on the stochastic Cahn-Hilliard and Allen-Cahn equations.

    With no CONFIG, a command uses ./config.yaml if there is one, else the built-in example.
    Run a command again to resume it, or with more --samples to extend its result.
    """


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    prepare_streams()
    # Importing numba makes a great many lasting objects. Searching them for garbage, on the
    # way in and on the way out, would take a fifth of a short run.
    gc.set_threshold(100_000)
    try:
        cli(prog_name="chfdm")
    except OSError as error:
        discard(sys.stdout)
        what = f"use {error.filename}" if error.filename else "write the output"
        tell(f"Error: cannot {what} ({error.strerror or error}). Stored results are kept.")
        sys.exit(1)
    finally:
        gc.freeze()


def _stop(number: int, frame: object) -> NoReturn:
    # Every file is safe against a kill, so leave at once. An exception could be swallowed by
    # the compiler's callbacks, and would have to wait for the threads.
    try:
        os.write(
            2, b"\nInterrupted. Finished batches are kept: run the same command again to resume.\n"
        )
    finally:
        os._exit(_INTERRUPTED)
