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
from chfdm_cli.commands.streams import discard, prepare_streams, tell
from chfdm_cli.errors import ChfdmError, ChfdmWarning
from chfdm_cli.registry import EXPERIMENTS, MissingPart, load_part, require_file

_EXPERIMENTS = [experiment.command for experiment in EXPERIMENTS]
# In the order of use. Each is a function in the file of its name, in this folder.
_COMMANDS = ("init", *_EXPERIMENTS, "plot", "table", "info")
_INTERRUPTED = 130  # the shell's status for Ctrl-C


class _Group(click.Group):
    """Imports a command only when it is asked for, and prints errors and warnings plainly."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _EXPERIMENTS:  # whose command would otherwise fail on a bare import
            require_file("experiments", cmd_name)
        # After a misspelt name, click looks among the loaded commands for one to suggest.
        for name in [cmd_name] if cmd_name in _COMMANDS else _COMMANDS:
            self.add_command(load_part("commands", name, name.replace("-", "_")), name)
        return super().get_command(ctx, cmd_name)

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
    except MissingPart as error:  # from --help, which does not pass through `invoke`
        tell(f"Error: {error}")
        sys.exit(error.exit_status)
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
        signal.signal(number, signal.SIG_IGN)  # a wrapper such as `timeout` may send it twice
        os.write(
            2, b"\nInterrupted. Finished batches are kept: run the same command again to resume.\n"
        )
    finally:
        os._exit(_INTERRUPTED)
