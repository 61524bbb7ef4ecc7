from pathlib import Path

import click


@click.command()
@click.argument("result", type=click.Path(path_type=Path))
@click.option(
    "--format",
    "table_format",
    type=click.Choice(["csv", "latex", "markdown"], case_sensitive=False),
    default="markdown",
    show_default=True,
)
def table(result: Path, table_format: str) -> None:
    """Print a result's table. CSV has every figure, at full precision."""
    from chfdm_cli.report.export import table_text
    from chfdm_cli.results.result import read_result

    click.echo(table_text(read_result(result), table_format))
