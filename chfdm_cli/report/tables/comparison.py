"""One table for several runs: their settings, then each kind's main figures."""

from collections.abc import Iterator
from typing import Any

from chfdm_cli.config.schema import RESOLUTION_KEY
from chfdm_cli.report.paths import conservation_text, conserved_by_all, is_one_path
from chfdm_cli.report.tables.limit import expected_row
from chfdm_cli.report.tables.one_path import path_row
from chfdm_cli.report.tables.shared import estimate, ladders, order_estimate, with_intervals
from chfdm_cli.report.typesetting import Cell, Estimate, Table
from chfdm_cli.results.comparison import runs_of, value_text
from chfdm_cli.results.result import Result

Row = dict[str, Cell]


def comparison_tables(sweep: Result) -> list[Table]:
    rows: list[Row] = []
    results = [run.result for run in runs_of(sweep) if run.result]
    single = all(map(is_one_path, results))
    notes = [f"{conservation_text(*one)}." for one in conserved_by_all(results).items()]
    for run in runs_of(sweep):
        settings: Row = {key: value_text(value) for key, value in run.settings.items()}
        if run.result is None:
            notes.append(f"The run with {run.label} failed.")
        else:
            notes += run.result.summary.get("notes", [])
            # A varied key may share its name with a column, as n does.
            rows += [
                settings | {f"{k} " if k in settings else k: v for k, v in row.items()}
                for row in ([path_row(run.result)] if single else _rows(run.result))
            ]
    headings = list(dict.fromkeys(key for row in rows for key in row))
    cells = [[row.get(key, "") for key in headings] for row in rows]
    kind, varied = sweep.summary["kind"], ", ".join(sweep.summary["varied"])
    subject = f"{'One path' if single else kind.capitalize()}, by {varied}"
    quotes_any = any(isinstance(cell, Estimate) and cell.interval for row in cells for cell in row)
    caption = with_intervals(sweep, subject) if quotes_any else f"{subject}."
    return [Table(caption, headings, cells, list(dict.fromkeys(notes)))]


def _bias_columns(ladder: dict[str, Any], level: dict[str, Any]) -> Row:
    is_first = level is ladder["levels"][0]
    return {
        "corrected": estimate(level["corrected"], "error"),
        "reference's bias": estimate(ladder["reference"]["bias"], "error") if is_first else "",
    }


def _rows(result: Result) -> Iterator[Row]:
    summary: dict[str, Any] = result.summary
    for axis, ladder in ladders(result):
        for level in ladder["levels"]:
            size = "l1" if "l1" in level else "error"
            yield {
                "axis": axis,
                "level": f"{RESOLUTION_KEY[axis]} = {level[RESOLUTION_KEY[axis]]}",
                size.replace("l1", "L1 distance"): estimate(level, size),
                **(
                    {"resolved": "yes" if level["resolved"] else "no"}
                    if "resolved" in level
                    else {}
                ),
                **(_bias_columns(ladder, level) if "corrected" in level else {}),
                **({"seconds a sample": f"{level['seconds']:.2g}"} if "seconds" in level else {}),
                "order": order_estimate(ladder) if level is ladder["levels"][0] else "",
            }
    for claim in summary.get("claims", []):
        measured = Estimate(claim["measured"], claim["ci"])
        yield {"claim": claim["name"], "measured": measured, "verdict": claim["verdict"]}
    reached: Row = (
        {"reached": "yes" if summary["reached"] else "no"} if "reached" in summary else {}
    )
    if "value" in summary:
        yield expected_row(result) | reached
    if "mean" in summary:
        mean = Estimate(
            summary["mean"],
            summary.get("mean_ci"),
            summary.get("mean_reliable", True),
            summary["std"],
        )
        yield {
            **{key: summary[key] for key in ("t", "x", "y") if key in summary},
            "mean of u": mean,
            "std": summary["std"],
            **({"L1 error": summary["l1_error"]} if "l1_error" in summary else {}),
            **reached,
            **{
                f"mean of {name}": estimate(one, "mean")
                for name, one in summary.get("observables", {}).items()
            },
        }
