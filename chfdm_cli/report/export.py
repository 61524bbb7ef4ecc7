"""`chfdm table`: the reader's tables in Markdown or LaTeX, or every number in one CSV table."""

import csv
import io
from collections.abc import Iterator
from itertools import chain, islice

from chfdm_cli.report.summary import count_text, setting_text
from chfdm_cli.report.tables import refuse_evidence, tables, tables_for
from chfdm_cli.report.tables.shared import Record
from chfdm_cli.results.comparison import runs_of, value_text
from chfdm_cli.results.layout import SWEEP
from chfdm_cli.results.result import Result

_ROWS_AT_ONCE = 10_000


def table_parts(result: Result, table_format: str) -> Iterator[str]:
    """The text, in pieces of whole lines. A box's CSV may be too large to hold at once."""
    refuse_evidence(result)
    if table_format == "csv":
        yield from _csv(result)
        return
    if table_format == "latex":
        preamble = [f"% {line}" for line in _preamble(result)]
        body = [table.latex() for table in tables(result)]
    else:
        preamble = [f"`{line}`" for line in _preamble(result)]
        body = [table.markdown() for table in tables(result)]
    yield "\n\n".join(preamble + body) + "\n"


def _preamble(result: Result) -> list[str]:
    """The setting, the notes and the warnings, so that a table never travels without them."""
    setting = setting_text(result)
    if result.kind != SWEEP and (count := count_text(result)):
        setting += f"; {count}"
    warnings = [f"Warning: {warning}" for warning in result.summary["warnings"]]
    return [setting, *result.summary.get("notes", []), *warnings]


def _records(result: Result) -> Iterator[Record]:
    if result.kind != SWEEP:
        yield from tables_for(result.kind).records(result)
        return
    for run in runs_of(result):
        records = _records(run.result) if run.result else [{"failure": run.failure}]
        for record in records:
            labelled = {key: value_text(value) for key, value in run.settings.items()}
            for column, value in record.items():
                # A varied key may share its name with a column, as n does.
                labelled[f"{column}_" if column in run.settings else column] = value
            yield labelled


def _csv(result: Result) -> Iterator[str]:
    """One pass over the records finds the columns, and another writes them."""
    columns: Record = {}
    for record in _records(result):
        columns |= record
    records = chain([{column: column for column in columns}], _records(result))
    while rows := list(islice(records, _ROWS_AT_ONCE)):
        text = io.StringIO()
        csv.DictWriter(text, list(columns), lineterminator="\n").writerows(rows)
        yield text.getvalue()
