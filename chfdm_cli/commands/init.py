import re
import shlex
from pathlib import Path

import click

from chfdm_cli.errors import InputError


@click.command()
@click.argument("path", default="config.yaml", type=click.Path(path_type=Path))
@click.option("--example", default="default", metavar="NAME", help="Write this shipped example.")
@click.option("--list", "listing", is_flag=True, help="Name the shipped examples, and stop.")
def init(path: Path, example: str, listing: bool) -> None:
    """Write a commented example config, by default to config.yaml."""
    from chfdm_cli.config.load import example_text, example_titles

    titles = example_titles()
    if listing:
        width = max(map(len, titles))
        click.echo("\n".join(f"{name:{width}}  {title}" for name, title in titles.items()))
        return
    name = example.strip().lower().removesuffix(".yaml")
    name = name.replace("_", "-").replace("color", "colour")
    if name not in titles:
        raise InputError(f"there is no example {example!r}. Use one of {', '.join(titles)}.")
    try:
        if path.is_dir():
            path /= "config.yaml"
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(example_text(name))
    except OSError as error:
        reason = "it exists, and init never overwrites" if path.is_file() else error.strerror
        raise InputError(f"cannot write {path}: {reason}. Give another path.") from None
    named = re.search(r"`chfdm ([\w-]+)`", titles[name])  # the experiment that it is made for
    command = named[1] if named else "simulate"
    click.echo(f"Wrote {path}. Edit it, then run: chfdm {command} {shlex.quote(str(path))}")
