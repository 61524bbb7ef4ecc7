"""The way in to the figures. It imports matplotlib only once one is wanted, which takes half a
second."""

import os
import sys
from contextlib import suppress
from dataclasses import replace

from chfdm_cli.forks import fork_safe_lock
from chfdm_cli.results.result import Result

# matplotlib's settings belong to the whole process, so figures are drawn one at a time.
_DRAWING = fork_safe_lock()


def with_plots(result: Result, file_format: str = "png") -> Result:
    """Save its figure beside it, and return the result with that file among its `plots`."""
    with _DRAWING:
        import_matplotlib()
        from chfdm_cli.report.plots import save_plots

        paths = save_plots(result, file_format)
    return replace(result, _plot_names=tuple(path.name for path in paths))


def import_matplotlib() -> None:
    """Its import fails if MPLBACKEND names a backend that is missing here, as a notebook's may be.

    Our figures need no backend, but the caller's own may.
    """
    backend = os.environ.get("MPLBACKEND")
    if "matplotlib" in sys.modules or not backend:
        return
    del os.environ["MPLBACKEND"]
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend
