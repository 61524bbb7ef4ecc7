import click


@click.command()
def exit_time() -> None:
    """To be written."""
