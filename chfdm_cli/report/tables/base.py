"""What a kind of result declares about its tables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from chfdm_cli.report.tables import default
from chfdm_cli.report.tables.shared import Record
from chfdm_cli.report.typesetting import Table
from chfdm_cli.results.result import Result


@dataclass(frozen=True)
class Tables:
    # Of one result. Its command prints them, and so does `chfdm table`.
    single: Callable[[Result], list[Table]] = default.single
    # Of a sweep, or of several results. `comparison.comparison_table` does most of the work.
    comparison: Callable[[Result], list[Table]] = default.comparison
    # The rows of `chfdm table --format csv`, at full precision.
    records: Callable[[Result], Iterable[Record]] = default.records
    # What was measured, as in "x = 1, t = 0.5", by which `chfdm info` tells results apart.
    subject: Callable[[Result], str] = default.subject
    # Whether the printed summary says how many samples there are, and how many were reused.
    counts_samples: bool = True
