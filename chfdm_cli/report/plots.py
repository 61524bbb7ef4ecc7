"""Draws a result's figure, and saves it beside the result."""

import io
import warnings
from pathlib import Path

import matplotlib.style

from chfdm_cli.atomic import InUse, refreshing
from chfdm_cli.errors import RunError
from chfdm_cli.report.figures.comparison import comparison_figure
from chfdm_cli.report.figures.convergence import convergence_figure
from chfdm_cli.report.figures.density import density_figure
from chfdm_cli.report.figures.ensemble import ensemble_figure
from chfdm_cli.report.figures.fonts import supply_fonts
from chfdm_cli.report.figures.limit import expect_figure
from chfdm_cli.report.figures.movie import write_movie
from chfdm_cli.report.figures.strong_order import strong_order_figure
from chfdm_cli.report.figures.style import STYLE
from chfdm_cli.report.figures.verify import verify_figure
from chfdm_cli.report.figures.weak_order import weak_order_figure
from chfdm_cli.report.names import with_typed_names
from chfdm_cli.report.tables import refuse_evidence
from chfdm_cli.results.layout import figure_path
from chfdm_cli.results.result import Result

_FIGURES = {
    "ensemble": ensemble_figure,
    "strong-order": strong_order_figure,
    "density": density_figure,
    "density-convergence": convergence_figure,
    "expect": expect_figure,
    "verify": verify_figure,
    "weak-order": weak_order_figure,
    "sweep": comparison_figure,
}


def save_plots(result: Result, file_format: str = "png") -> tuple[Path, ...]:
    refuse_evidence(result)
    first = result.samples if result.samples < result._stored_samples else None
    path, image = figure_path(result.path, file_format, first), io.BytesIO()
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the figure has a note for that
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        if file_format == "gif":
            write_movie(result, image)
        else:
            figure = _FIGURES[result.kind](with_typed_names(result))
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
