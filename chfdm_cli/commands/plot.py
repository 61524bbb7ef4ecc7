from pathlib import Path

import click


@click.command()
@click.argument("results", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["png", "pdf", "svg", "gif"], case_sensitive=False),
    default="png",
    show_default=True,
    help="gif is a movie of an ensemble's pictured samples.",
)
def plot(results: tuple[Path, ...], file_format: str) -> None:
    """Redraw a stored result's figure, or compare several."""
    from chfdm_cli.report.drawing import with_plots
    from chfdm_cli.results.comparison import read_together

    for path in with_plots(read_together(results), file_format).plots:
        click.echo(path)
