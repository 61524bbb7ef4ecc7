"""The law of an exit time, by either method, and the barrier of a sweep over the noise."""

from chfdm_cli.report.arrhenius import arrhenius_fits
from chfdm_cli.report.tables.base import Tables
from chfdm_cli.report.tables.comparison import comparison_table
from chfdm_cli.report.tables.shared import Row, estimate, keys_text
from chfdm_cli.report.typesetting import Cell, Table
from chfdm_cli.results.result import Result

QUANTITIES = ("probability", "mean", "median", "rate")


def exit_tables(result: Result) -> list[Table]:
    summary, row = result.summary, _row(result)
    how = "splitting" if summary["method"] == "splitting" else "direct sampling"
    caption = f"The first time that {summary['when']}, by {how}, with 95% intervals."
    notes = [f"The probability is that of an exit by T = {result.config.T:g}."]
    if summary["rate"] is not None and summary.get("lag") is not None:
        notes.append(f"The rate is fitted after t = {summary['lag']:.4g}.")
    return [Table(caption, ["quantity", "value"], list(row.items()), notes + _gaps([row]))]


def _row(result: Result) -> Row:
    summary = result.summary
    row: Row = {"exits": summary["exits"]} if "exits" in summary else {}
    row |= {key: estimate(summary, key, f"{key}_") for key in QUANTITIES}
    if summary["probability"] == 0 and summary["probability_ci"] and summary["probability_ci"][1]:
        row["probability"] = f"< {summary['probability_ci'][1]:.3g}"
    return row


def _gaps(rows: list[Row]) -> list[str]:
    has_gap = any(str(cell) == "-" for row in rows for cell in row.values())
    return ["Where there is no value, the samples cannot give one."] if has_gap else []


def _comparison(sweep: Result) -> list[Table]:
    conditions = {run["when"] for run in sweep.summary["runs"] if "failure" not in run}
    title = f"The first time that {conditions.pop()}" if len(conditions) == 1 else "Exit times"
    notes = ["The probability is that of an exit by T."]
    return [comparison_table(sweep, lambda run: [_row(run)], notes, title), *_barriers(sweep)]


def _barriers(sweep: Result) -> list[Table]:
    fits = [fit for fit in arrhenius_fits(sweep) if fit]
    if not fits:
        return []
    columns: dict[str, list[Cell]] = {"runs": [fit.label for fit in fits]} if fits[0].label else {}
    columns["barrier"] = [fit.barrier for fit in fits]
    columns["rates fitted"] = [
        f"{len(fit.points)} of {len(fit.points) + fit.left_out}" for fit in fits
    ]
    meaning = "The fit nears the energy barrier as sigma falls."
    if not all(fit.is_of_energy for fit in fits):
        meaning = "With this noise and these terms, the fit need not be a barrier of the energy."
    notes = [f"The interval is the sampling error. {meaning}"]
    if any(fit.is_curved for fit in fits):
        notes.append("The rates are off a straight line. Leave out the strongest noise.")
    if any(fit.is_low for fit in fits):
        notes.append(
            "The fit is under twice the temperature sigma^2/2M, so there may be no barrier at all. "
            "Use weaker noise."
        )
    caption = "The fit of rate = C exp(-2 M barrier/sigma^2), with its 95% interval."
    return [Table.from_columns(caption, columns, notes)]


def _subject(result: Result) -> str:
    return keys_text(result.summary, ("when", "method"))


TABLES = Tables(exit_tables, _comparison, subject=_subject)
