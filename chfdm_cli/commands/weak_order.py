from typing import Any

import click

from chfdm_cli.commands.options import AXIS, computing_options


@click.command()
@click.option(
    "--of",
    metavar="OBSERVABLE",
    help="An expression such as energy, or a name from the config.  [default: integral(u^2)]",
)
@click.option("--axis", type=AXIS, default="both", show_default=True, help="Which ladders to run.")
@computing_options
def weak_order(of: str | None, axis: str, **options: Any) -> None:
    """Measure the errors of a mean, and their orders."""
    from chfdm_cli.commands.invocation import Invocation

    invocation = Invocation(**options)
    config = invocation.load("weak_order", of=of)

    from chfdm_cli.experiments.weak_order import WeakOrderExperiment

    invocation.carry_out(WeakOrderExperiment(axis), config)
