from typing import Any

import click

from chfdm_cli.commands.options import computing_options


@click.command()
@click.option("--absolute", is_flag=True, help="Take the peak of |u|.")
@computing_options
def peak(absolute: bool, **options: Any) -> None:
    """Find the mean height of the highest point of u(T)."""
    from chfdm_cli.commands.invocation import Invocation

    invocation = Invocation(**options)
    config = invocation.load()

    from chfdm_cli.experiments.peak import PeakExperiment

    invocation.carry_out(PeakExperiment(absolute), config)
