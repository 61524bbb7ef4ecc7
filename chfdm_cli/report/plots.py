"""Draws a result's figure, and saves it beside the result."""

import io
import warnings
from pathlib import Path

import matplotlib.style

from chfdm_cli.atomic import InUse, refreshing
from chfdm_cli.errors import RunError
from chfdm_cli.report.figures import figure_of
from chfdm_cli.report.figures.fonts import supply_fonts
from chfdm_cli.report.figures.style import STYLE
from chfdm_cli.report.tables import refuse_evidence
from chfdm_cli.results.layout import figure_path
from chfdm_cli.results.result import Result


def save_plots(result: Result, file_format: str = "png") -> tuple[Path, ...]:
    refuse_evidence(result)
    first = result.samples if result.samples < result._stored_samples else None
    path, image = figure_path(result.path, file_format, first), io.BytesIO()
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the figure has a note for that
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        if file_format == "gif":
            from chfdm_cli.report.figures.movie import write_movie

            write_movie(result, image)
        else:
            figure = figure_of(result)
            supply_fonts(figure)
            figure.savefig(image, format=file_format)
    try:
        with refreshing(path) as temporary:
            temporary.write_bytes(image.getvalue())
    except OSError as error:
        advice = (
            "Close the figure in any program that has it open"
            if isinstance(error, InUse)
            else "Copy it to a folder that you can write to"
        )
        raise RunError(
            f"cannot write {path} ({error.strerror}). The result is safe in {result.path}. "
            f"{advice}, and run `chfdm plot` on the result."
        ) from None
    return (path,)
