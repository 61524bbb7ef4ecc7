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

    from chfdm_cli.experiments.simulate import SimulateExperiment

    invocation.carry_out(SimulateExperiment(), config)
