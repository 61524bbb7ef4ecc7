from typing import Any

import click

from chfdm_cli.commands.options import computing_options


@click.command()
@click.option(
    "--of", metavar="OBSERVABLE", help="An observable, or its name.  [default: integral(u^2)]"
)
@computing_options
def equilibrium(of: str | None, **options: Any) -> None:
    """Find an observable's stationary mean and law.

    Each sample is one chain of length T. chfdm chooses the burn-in, and checks that they mix.
    """
    from chfdm_cli.commands.invocation import Invocation

    invocation = Invocation(**options)
    config = invocation.load("equilibrium", of=of)

    from chfdm_cli.experiments.equilibrium import EquilibriumExperiment

    invocation.carry_out(EquilibriumExperiment(), config)
