"""The tables of a result. Each kind of result has the file of its name, which defines `TABLES`.

`base.py` says what that holds, and `default.py` gives any part that a kind leaves out.
"""

from chfdm_cli.errors import InputError
from chfdm_cli.registry import load_part
from chfdm_cli.report.names import with_typed_names
from chfdm_cli.report.tables.base import Tables
from chfdm_cli.report.typesetting import Table
from chfdm_cli.results.layout import EVIDENCE, SWEEP
from chfdm_cli.results.result import Result


def tables_for(kind: str) -> Tables:
    declared: Tables = load_part("report/tables", kind, "TABLES", default=Tables())
    return declared


def tables(result: Result) -> list[Table]:
    refuse_evidence(result)
    result = with_typed_names(result)
    if result.kind == SWEEP:
        return tables_for(result.summary["kind"]).comparison(result)
    return tables_for(result.kind).single(result)


def refuse_evidence(result: Result) -> None:
    if result.kind == EVIDENCE:
        raise InputError(
            f"{result.path} holds samples behind `chfdm verify` or a tolerance, and has no table "
            "or figure of its own. Use the result in the folder above it."
        )
