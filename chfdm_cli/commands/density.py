from typing import Any

import click

from chfdm_cli.commands.options import AXIS, Y, Z, computing_options


@click.command()
@click.option("--x", metavar="X", help="The point, such as 1.57 or pi/2.  [default: length/2]")
@Y
@Z
@click.option("--t", metavar="T", help="The time.  [default: the final time]")
@click.option(
    "--method",
    type=click.Choice(["conditional", "kde", "histogram"], case_sensitive=False),
    help="The estimator.  [default: conditional; from an ensemble, kde]",
)
@click.option("--converge", is_flag=True, help="Measure L1 distances between grids instead.")
@click.option("--axis", type=AXIS, help="Which ladders --converge runs.  [default: both]")
@click.option(
    "--tolerance",
    metavar="EPS",
    help="Find the equation's own density, to this L1 error. chfdm chooses the grids.",
)
@computing_options
def density(
    x: str | None,
    y: str | None,
    z: str | None,
    t: str | None,
    method: str | None,
    converge: bool,
    axis: str | None,
    tolerance: str | None,
    **options: Any,
) -> None:
    """Estimate the density of u(t, x), or its convergence in L1.

    If CONFIG is a stored ensemble, its samples are used and nothing is solved.
    """
    from chfdm_cli.commands.invocation import Invocation
    from chfdm_cli.results.sources import load_for_density

    invocation = Invocation(**options)
    source = invocation.source()
    overrides = invocation.overrides(
        "density", x=x, y=y, z=z, t=t, method=method, tolerance=tolerance
    )
    config = load_for_density(source, overrides, converge)

    from chfdm_cli.experiments.density import DensityExperiment

    samples_given = invocation.samples is not None
    invocation.carry_out(DensityExperiment(source, converge, axis, samples_given), config)
