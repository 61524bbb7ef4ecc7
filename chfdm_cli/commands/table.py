from pathlib import Path

import click


@click.command()
@click.argument("results", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--format",
    "table_format",
    type=click.Choice(["csv", "latex", "markdown"], case_sensitive=False),
    default="markdown",
    show_default=True,
)
def table(results: tuple[Path, ...], table_format: str) -> None:
    """Print a result's table, or compare several. CSV has every figure, at full precision."""
    from chfdm_cli.report.export import table_parts
    from chfdm_cli.results.comparison import read_together

    for part in table_parts(read_together(results), table_format):
        click.echo(part, nl=False)
