from typing import Any

import click

from chfdm_cli.commands.options import AXIS, Y, Z, computing_options


@click.command()
@click.option("--axis", type=AXIS, default="both", show_default=True, help="Which ladders to run.")
@click.option("--x", metavar="X", help="The point at which to measure.  [default: length/2]")
@Y
@Z
@computing_options
def strong_order(axis: str, x: str | None, y: str | None, z: str | None, **options: Any) -> None:
    """Measure strong errors and their orders in space and time."""
    from chfdm_cli.commands.invocation import Invocation

    invocation = Invocation(**options)
    config = invocation.load("strong_order", x=x, y=y, z=z)

    from chfdm_cli.experiments.strong_order import StrongOrderExperiment

    invocation.carry_out(StrongOrderExperiment(axis), config)
