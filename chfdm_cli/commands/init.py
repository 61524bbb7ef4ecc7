import shlex
from pathlib import Path

import click

from chfdm_cli.errors import InputError


@click.command()
@click.argument("path", default="config.yaml", type=click.Path(path_type=Path))
def init(path: Path) -> None:
    """Write a commented example config, by default to config.yaml."""
    from chfdm_cli.config.load import example_text

    try:
        if path.is_dir():
            path /= "config.yaml"
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(example_text())
    except OSError as error:
        reason = "it exists, and init never overwrites" if path.is_file() else error.strerror
        raise InputError(f"cannot write {path}: {reason}. Give another path.") from None
    click.echo(f"Wrote {path}. Edit it, then run: chfdm simulate {shlex.quote(str(path))}")
