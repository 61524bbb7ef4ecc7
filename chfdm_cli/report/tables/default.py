"""The tables of a kind that declares none: the numbers and texts at the top of its summary.

A number KEY is shown with the interval `KEY_ci` and the flag `KEY_reliable`, if the summary has
them. A plain `ci` and `reliable` belong to `mean`.
"""

from typing import Any

from chfdm_cli.problem.grid import COORDINATES
from chfdm_cli.report.tables.comparison import comparison_table
from chfdm_cli.report.tables.shared import Record, Row, estimate, flattened, keys_text, yes_or_no
from chfdm_cli.report.typesetting import Estimate, Table
from chfdm_cli.results.result import Result

# What a summary, or a sweep's copy of one, says about the run and not about its outcome.
_BOOKKEEPING = ("samples", "computed", "file", "plots", "settings", "notes", "warnings")
_SUBJECT_KEYS = ("of", *COORDINATES, "t", "zeta")


def single(result: Result) -> list[Table]:
    row = summary_row(result)
    caption = result.kind.capitalize()
    if any(isinstance(cell, Estimate) and cell.interval for cell in row.values()):
        caption += ", with 95% intervals"
    return [Table(f"{caption}.", ["quantity", "value"], list(row.items()))]


def comparison(sweep: Result) -> list[Table]:
    return [comparison_table(sweep, lambda run: [summary_row(run)])]


def records(result: Result) -> list[Record]:
    return [flattened(_outcome(result))]


def subject(result: Result) -> str:
    """The usual keys that say what was measured, and any other text of the summary."""
    outcome = _outcome(result)
    texts = [key for key, value in outcome.items() if isinstance(value, str)]
    return keys_text(outcome, dict.fromkeys([*_SUBJECT_KEYS, *texts]))


def summary_row(result: Result) -> Row:
    """By key, each number of the summary as an `Estimate`, and each text or flag as a text."""
    outcome = _outcome(result)
    row: Row = {}
    for key, value in outcome.items():
        if key.rpartition("_")[2] in ("ci", "reliable") or isinstance(value, list | dict):
            continue
        if isinstance(value, bool):
            row[key] = yes_or_no(value)
        elif isinstance(value, str | int):
            row[key] = value
        elif f"{key}_ci" in outcome:
            row[key] = estimate(outcome, key, f"{key}_")
        elif key == "mean" and "ci" in outcome:
            row[key] = estimate(outcome, key)
        else:
            row[key] = Estimate(value)
    return row


def _outcome(result: Result) -> dict[str, Any]:
    return {key: value for key, value in result.summary.items() if key not in _BOOKKEEPING}
