from typing import Any

import click

from chfdm_cli.commands.options import computing_options


@click.command()
@click.option("--when", metavar="CONDITION", help='What ends a path, such as "mass > 0".')
@click.option(
    "--method",
    metavar="direct|splitting",
    help="Splitting is for exits too rare to sample directly.  [default: direct]",
)
@computing_options
def exit_time(when: str | None, method: str | None, **options: Any) -> None:
    """Find how long it takes until a condition holds.

    It gives the chance of an exit by T, and the mean, the median and the rate. With
    --vary sigma=A,B,C it draws an Arrhenius plot, and fits the barrier.
    """
    from chfdm_cli.commands.invocation import Invocation

    invocation = Invocation(**options)
    config = invocation.load("exit_time", when=when, method=method)

    from chfdm_cli.experiments.exit_time import ExitTimeExperiment

    invocation.carry_out(ExitTimeExperiment(), config)
