import click


@click.command()
def equilibrium() -> None:
    """To be written."""
