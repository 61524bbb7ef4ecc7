from typing import Any

import click

from chfdm_cli.commands.options import computing_options


@click.command()
@click.option("--of", metavar="OBSERVABLE", help="As for weak-order.  [default: integral(u^2)]")
@click.option("--t", metavar="T", help="The time.  [default: the final time]")
@click.option("--tolerance", metavar="EPS", help="The error to stay within, with 95% confidence.")
@computing_options
def expect(of: str | None, t: str | None, tolerance: str | None, **options: Any) -> None:
    """Find the equation's own mean, to a tolerance.

    chfdm chooses the scheme, the grids and the sample counts.
    """
    from chfdm_cli.commands.invocation import Invocation

    invocation = Invocation(**options)
    config = invocation.load("expect", of=of, t=t, tolerance=tolerance)

    from chfdm_cli.experiments.expect import ExpectExperiment

    invocation.carry_out(ExpectExperiment(samples_given=invocation.samples is not None), config)
