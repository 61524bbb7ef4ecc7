"""The argument and the options of every computing command."""

from collections.abc import Callable
from typing import Any

import click

AXIS = click.Choice(["space", "time", "both"], case_sensitive=False)
Y = click.option("--y", metavar="Y", help="The point's second coordinate, in 2-D and 3-D.")
Z = click.option("--z", metavar="Z", help="Its third coordinate, in 3-D.")

_SHARED = (
    click.argument("config", required=False),
    click.option(
        "-o",
        "--output",
        default="outputs",
        show_default=True,
        metavar="DIR",
        help="Where results go.",
    ),
    click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="KEY=VALUE",
        help='Override a setting, as in --set n=128 or --set "tau=2^-10". Repeatable.',
    ),
    click.option(
        "--vary",
        "variations",
        multiple=True,
        metavar="KEY=A,B,C",
        help="Run each value, and compare them. Repeat it for a product. The values may be "
        "range(3), linspace(a,b,count) or geomspace(a,b,count).",
    ),
    click.option(
        "--scheme-from", multiple=True, metavar="FILE.py:FUNCTION", help="Use a scheme of your own."
    ),
    click.option("--samples", metavar="N", help="How many samples to use."),
    click.option("--seed", metavar="S", help="The seed of the noise."),
    click.option(
        "--workers", type=int, metavar="N", help="Threads to use.  [default: as many as fit]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Compute on this Dask cluster."),
    click.option(
        "--wait",
        type=click.FloatRange(min=0),
        default=30,
        show_default=True,
        metavar="SECONDS",
        help="How long a cluster may have no workers.",
    ),
    click.option("--no-plot", is_flag=True, help="Draw no figure."),
    click.option("--quiet", is_flag=True, help="Print no progress and no summary."),
    click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object."),
    click.option(
        "--dry-run", is_flag=True, help="Predict the work, time, memory and disk, and stop."
    ),
)


def computing_options(command: Callable[..., None]) -> Any:
    """Give a command these options. It passes them on, as `Invocation(**options)`."""
    for decorate in reversed(_SHARED):
        command = decorate(command)
    return command
