"""The equation's own mean, and the levels that it came from."""

from chfdm_cli.report.tables.base import Tables
from chfdm_cli.report.tables.comparison import comparison_table
from chfdm_cli.report.tables.multilevel import levels_table
from chfdm_cli.report.tables.shared import (
    Record,
    Row,
    is_sampled,
    keys_text,
    path_digits,
    yes_or_no,
)
from chfdm_cli.report.typesetting import Estimate, Table
from chfdm_cli.results.result import Result


def expect_tables(result: Result) -> list[Table]:
    row, sampled = _answer_row(result), is_sampled(result)
    caption = "The equation's own mean, with a 95% interval that counts every error."
    if not sampled:
        caption = "The equation's own value, with an estimate of its whole error."
    return [Table(caption, list(row), [list(row.values())]), levels_table(result.summary, sampled)]


def _answer_row(result: Result) -> Row:
    summary = result.summary
    value, error = summary["value"], summary["error"]
    row: Row = {"of": summary["of"], "t": summary["t"]}
    if is_sampled(result):
        interval = value - error, value + error
        row["mean"] = Estimate(value, interval, summary["error_reliable"], scale=error)
    else:
        row["value"] = Estimate(value, scale=error, digits=path_digits(result.config))
        row["error"] = f"{error:.2g}"
    return row


def _comparison(sweep: Result) -> list[Table]:
    def rows(run: Result) -> list[Row]:
        return [{**_answer_row(run), "reached": yes_or_no(run.summary["reached"])}]

    return [comparison_table(sweep, rows)]


def _records(result: Result) -> list[Record]:
    """One for each level, with the answer."""
    answer = {key: result.summary[key] for key in ("of", "t", "value", "error", "reached")}
    return [answer | level for level in result.summary["levels"]]


def _subject(result: Result) -> str:
    return keys_text(result.summary, ("of", "t", "tolerance"))


TABLES = Tables(expect_tables, _comparison, _records, _subject)
