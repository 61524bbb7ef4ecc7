from pathlib import Path

import click


@click.command()
@click.argument("path", default="outputs", type=click.Path(path_type=Path), metavar="[RESULT|DIR]")
def info(path: Path) -> None:
    """Show one result's settings, or list a folder's results."""
    from chfdm_cli.report.inventory import folder_text, result_text
    from chfdm_cli.results.result import read_result

    listing = path.is_dir() or path == Path("outputs")
    click.echo(folder_text(path) if listing else result_text(read_result(path)))
