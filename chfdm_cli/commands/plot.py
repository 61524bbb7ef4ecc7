from pathlib import Path

import click


@click.command()
@click.argument("result", type=click.Path(path_type=Path))
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
    default="png",
    show_default=True,
)
def plot(result: Path, file_format: str) -> None:
    """Redraw a result's figure, from its file alone."""
    from chfdm_cli.experiments import with_plots
    from chfdm_cli.results.result import read_result

    for path in with_plots(read_result(result), file_format).plots:
        click.echo(path)
