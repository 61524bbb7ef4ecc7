"""The tables that a reader sees, for each kind of result."""

from collections.abc import Callable

from chfdm_cli.errors import InputError
from chfdm_cli.report.names import with_typed_names
from chfdm_cli.report.tables.comparison import comparison_tables
from chfdm_cli.report.tables.convergence import convergence_tables
from chfdm_cli.report.tables.density import density_tables
from chfdm_cli.report.tables.ensemble import ensemble_tables
from chfdm_cli.report.tables.limit import expect_tables
from chfdm_cli.report.tables.strong_order import strong_order_tables
from chfdm_cli.report.tables.verify import verify_tables
from chfdm_cli.report.tables.weak_order import weak_order_tables
from chfdm_cli.report.typesetting import Table
from chfdm_cli.results.result import Result

_TABLES: dict[str, Callable[[Result], list[Table]]] = {
    "ensemble": ensemble_tables,
    "strong-order": strong_order_tables,
    "density": density_tables,
    "density-convergence": convergence_tables,
    "expect": expect_tables,
    "verify": verify_tables,
    "weak-order": weak_order_tables,
    "sweep": comparison_tables,
}


def tables(result: Result) -> list[Table]:
    refuse_evidence(result)
    return _TABLES[result.kind](with_typed_names(result))


def refuse_evidence(result: Result) -> None:
    if result.kind not in _TABLES:
        raise InputError(
            f"{result.path} holds samples behind `chfdm verify` or a tolerance, and has no table "
            "or figure of its own. Use the result in the folder above it."
        )
