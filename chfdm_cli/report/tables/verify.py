"""The verdicts on the paper's claims."""

from typing import Any

from chfdm_cli.report.typesetting import Cell, Estimate, Table
from chfdm_cli.results.result import Result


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
    names: dict[str, list[str]] = {}
    for claim in claims:
        names.setdefault(claim["reason"], []).append(claim["name"])
    notes = [f"{', '.join(group)}: {reason}." for reason, group in names.items() if reason]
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
