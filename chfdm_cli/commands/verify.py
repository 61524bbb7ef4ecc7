from typing import Any

import click

from chfdm_cli.commands.options import computing_options


@click.command()
@click.option(
    "--only",
    multiple=True,
    metavar="NAME",
    help="Check one claim, such as holder-time, or one family: strong-order, density, moments, "
    "holder, green, localisation or malliavin. Repeatable.",
)
@computing_options
def verify(only: tuple[str, ...], **options: Any) -> None:
    """Hold each of the paper's claims against measurements.

    The exit status is 1 if any claim fails.
    """
    from chfdm_cli.commands.invocation import Invocation

    invocation = Invocation(**options)
    config = invocation.load()

    from chfdm_cli.experiments.verify import VerifyExperiment

    invocation.carry_out(VerifyExperiment(only), config)
