from typing import Any

import click

from chfdm_cli.commands.options import computing_options


@click.command()
@computing_options
def simulate(**options: Any) -> None:
    """Run a Monte Carlo ensemble, and store it in HDF5."""
    from chfdm_cli.commands.invocation import Invocation

    invocation = Invocation(**options)
    config = invocation.load()

    from chfdm_cli.experiments import one_study
    from chfdm_cli.studies.ensemble import Ensemble

    invocation.carry_out(one_study(Ensemble), config)
