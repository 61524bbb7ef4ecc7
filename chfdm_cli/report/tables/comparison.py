"""One table for several runs: the settings that differ, and then each run's main numbers."""

from collections.abc import Callable, Iterable, Sequence

from chfdm_cli.report.tables.shared import Row, with_intervals
from chfdm_cli.report.typesetting import Estimate, Table
from chfdm_cli.results.comparison import runs_of, value_text
from chfdm_cli.results.result import Result


def comparison_table(
    sweep: Result,
    rows_of: Callable[[Result], Iterable[Row]],
    notes: Sequence[str] = (),
    title: str | None = None,
) -> Table:
    """`rows_of` gives the rows of one run. Unless there is a `title`, the caption has the kind."""
    rows: list[Row] = []
    all_notes = list(notes)
    for run in runs_of(sweep):
        if run.result is None:
            all_notes.append(f"The run with {run.label} failed.")
            continue
        all_notes += run.result.summary.get("notes", [])
        for cells in rows_of(run.result):
            row: Row = {key: value_text(value) for key, value in run.settings.items()}
            for heading, cell in cells.items():
                # A varied key may share its name with a column, as n does.
                row[f"{heading} " if heading in run.settings else heading] = cell
            rows.append(row)
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    body = [[row.get(heading, "") for heading in headings] for row in rows]
    title = title or sweep.summary["kind"].capitalize()
    title += f", by {', '.join(sweep.summary['varied'])}"
    has_interval = any(isinstance(cell, Estimate) and cell.interval for row in body for cell in row)
    caption = with_intervals(sweep, title) if has_interval else f"{title}."
    return Table(caption, headings, body, list(dict.fromkeys(all_notes)))
