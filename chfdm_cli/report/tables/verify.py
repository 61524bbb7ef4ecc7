"""The verdicts on the paper's claims."""

from chfdm_cli.report.typesetting import Cell, Estimate, Table
from chfdm_cli.results.result import Result


def verify_tables(result: Result) -> list[Table]:
    claims = result.summary["claims"]
    rows: list[list[Cell]] = [
        [
            claim["name"],
            claim["prediction"],
            Estimate(claim["measured"], claim["ci"]),
            claim["rule"],
            claim["verdict"],
        ]
        for claim in claims
    ]
    names: dict[str, list[str]] = {}
    for claim in claims:
        names.setdefault(claim["reason"], []).append(claim["name"])
    notes = [f"{', '.join(group)}: {reason}." for reason, group in names.items() if reason]
    notes.append(
        "A pass means that the measurements agree with the claim. It is evidence, not proof."
    )
    headings = ["claim", "predicted", "measured", "passes if", "verdict"]
    return [Table("The paper's claims, with 95% intervals.", headings, rows, notes)]
