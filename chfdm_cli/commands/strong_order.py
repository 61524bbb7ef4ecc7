from typing import Any

import click

from chfdm_cli.commands.options import AXIS, computing_options


@click.command("strong-order")
@click.option("--axis", type=AXIS, default="both", show_default=True, help="Which ladders to run.")
@click.option("--x", metavar="X", help="The point in [0, pi] at which to measure, such as pi/2.")
@computing_options
def strong_order(axis: str, x: str | None, **options: Any) -> None:
    """Measure strong errors and their orders in space and time."""
    from chfdm_cli.commands.invocation import Invocation

    invocation = Invocation(**options)
    config = invocation.load("strong_order", x=x)

    from chfdm_cli.studies.ladders import chosen_axes
    from chfdm_cli.studies.strong_order.study import StrongOrder

    invocation.carry_out(StrongOrder(config, chosen_axes(axis)))
