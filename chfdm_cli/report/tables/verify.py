"""The verdicts on the paper's claims."""

from typing import Any

from chfdm_cli.report.tables.base import Tables
from chfdm_cli.report.tables.comparison import comparison_table
from chfdm_cli.report.tables.shared import Record, Row, flattened
from chfdm_cli.report.typesetting import Cell, Estimate, Table
from chfdm_cli.results.result import Result

_MOST_NAMED = 4  # claims, in the one line that `chfdm info` has for a result


def measured_cell(claim: dict[str, Any]) -> Cell:
    """Nothing is sampled for the Green functions, so their `ci` must not read as an interval."""
    if not _is_range(claim):
        return Estimate(claim["measured"], claim["ci"])
    low, high = claim["ci"]
    return f"{claim['measured']:.3f} (range {low:.3f} to {high:.3f})"


def _is_range(claim: dict[str, Any]) -> bool:
    return bool(claim["name"].startswith("green") and claim["ci"])


def verify_tables(result: Result) -> list[Table]:
    claims = result.summary["claims"]
    rows: list[list[Cell]] = [
        [
            claim["name"],
            claim["prediction"],
            measured_cell(claim),
            claim["rule"],
            claim["verdict"],
        ]
        for claim in claims
    ]
    by_reason: dict[str, list[str]] = {}
    for claim in claims:
        by_reason.setdefault(claim["reason"], []).append(claim["name"])
    notes = [f"{', '.join(names)}: {reason}." for reason, names in by_reason.items() if reason]
    if any(map(_is_range, claims)):
        notes.append(
            "A range is that of the orders between neighbouring grids. Nothing is sampled."
        )
    notes.append(
        "A pass means that the measurements agree with the claim. It is evidence, not proof."
    )
    headings = ["claim", "predicted", "measured", "passes if", "verdict"]
    brackets = "" if all(map(_is_range, claims)) else " Square brackets hold 95% intervals."
    return [Table(f"The paper's claims.{brackets}", headings, rows, notes)]


def _comparison(sweep: Result) -> list[Table]:
    return [comparison_table(sweep, _comparison_rows)]


def _comparison_rows(result: Result) -> list[Row]:
    return [
        {
            "claim": claim["name"],
            "measured": Estimate(claim["measured"], claim["ci"]),
            "verdict": claim["verdict"],
        }
        for claim in result.summary["claims"]
    ]


def _records(result: Result) -> list[Record]:
    """One for each claim. Its `panel` only says how to draw it."""
    return [
        flattened({key: value for key, value in claim.items() if key != "panel"})
        for claim in result.summary["claims"]
    ]


def _subject(result: Result) -> str:
    names = [claim["name"] for claim in result.summary["claims"]]
    return ", ".join(names) if len(names) <= _MOST_NAMED else ""


# Each claim has samples of its own, so there is no one count.
TABLES = Tables(verify_tables, _comparison, _records, _subject, counts_samples=False)
